"""Each marginal against its data."""
