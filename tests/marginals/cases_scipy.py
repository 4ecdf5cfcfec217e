"""SciPy's own distributions, for the contract suite."""

from scipy import stats

from tests.marginals.contract import Case

CASES = [
    Case("scipy", {"name": "fisk", "c": 3, "loc": 0, "scale": 10}, stats.fisk(3, 0, 10), always=("name", "loc")),
    Case("scipy", {"name": "gumbel_l", "loc": 1, "scale": 2}, stats.gumbel_l(1, 2), always=("name",)),
    Case("scipy", {"name": "logser", "p": 0.8}, stats.logser(0.8), always=("name",)),
    Case("scipy", {"name": "dlaplace", "a": 0.5}, stats.dlaplace(0.5), always=("name",)),
]
