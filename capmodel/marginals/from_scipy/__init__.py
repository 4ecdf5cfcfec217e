"""`family: scipy`: any distribution of `scipy.stats`, by its name."""
