"""The distribution of a random number of claims' sum, for the compound family."""
