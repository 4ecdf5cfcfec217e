"""Explicit models whose outputs are risks. Each is a class registered in `base.SUBMODELS`."""
