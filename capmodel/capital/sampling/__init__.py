"""Estimates from weighted scenarios: quantiles, means and their errors, in memory that does not grow with the run."""
