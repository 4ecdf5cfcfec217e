"""Whole copulas against the data, and against each other."""
