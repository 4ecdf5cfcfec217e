"""`family: reserve`: the deterioration of a chain-ladder reserve, from a claims triangle."""
