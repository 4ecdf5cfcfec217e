"""The evidence for a model's marginals, its copula and its correlations."""
