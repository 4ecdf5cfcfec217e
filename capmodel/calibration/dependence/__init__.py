"""Fitting the copula and its correlation matrix."""
