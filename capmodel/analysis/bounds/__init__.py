"""The best and the worst VaR and TVaR over all copulas."""
