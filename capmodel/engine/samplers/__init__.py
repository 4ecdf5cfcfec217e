"""Where the normal draws of a block come from, when they are not plain pseudo-random ones."""
