"""The Erlang mixture's cases for the contract suite."""

from scipy import stats

from tests.marginals.contract import Case

CASES = [
    Case("erlang_mixture", {"scale": 0.01, "weights": [1], "shapes": [4000]}, stats.gamma(4000, scale=0.01)),
    Case("erlang_mixture", {"scale": 2, "weights": [0.5, 0.3, 0.2], "shapes": [1, 6, 40]}),
]
