"""File formats, each read to a grid of cells or to columns."""
