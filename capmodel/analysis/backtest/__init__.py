"""Actual profit and loss against the model: its attribution, and tests of the distribution."""
