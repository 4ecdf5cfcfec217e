"""The Student t copula, and its grouped and individuated forms."""
