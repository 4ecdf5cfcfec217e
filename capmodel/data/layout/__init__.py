"""Finding the table in a grid of cells: its extent, its headings and its rows of totals."""
