"""Plots, described as data. `render.svg` draws them."""
