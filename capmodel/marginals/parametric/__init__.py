"""Families with a fixed list of numeric parameters, and their estimation."""
