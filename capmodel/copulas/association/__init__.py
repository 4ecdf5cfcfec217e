"""Measures of association under a copula: correlations and tail functions."""
