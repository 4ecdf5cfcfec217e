"""Each pair of risks against its data."""
