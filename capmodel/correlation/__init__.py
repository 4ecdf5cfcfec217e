"""Correlation matrices: validity, square roots and repair."""
