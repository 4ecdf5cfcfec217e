"""The loss as a function of the risks: expressions, variables and components."""
