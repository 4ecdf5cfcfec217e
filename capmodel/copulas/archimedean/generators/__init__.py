"""Archimedean generators, and the frailties whose Laplace transforms they are."""
