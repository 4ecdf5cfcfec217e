"""Copulas made of ranks: of the data, of a scenario file, or of a reordered sample."""
