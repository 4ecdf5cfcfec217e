"""`zeros` and weights, for the contract suite."""

import numpy as np
from scipy import stats

from tests.marginals.contract import Case

_COUNTS = np.arange(60)
_HURDLE = np.where(_COUNTS == 0, 0.4, 0.6 * stats.poisson.pmf(_COUNTS, 2) / stats.poisson.sf(0, 2))

CASES = [
    Case("lognormal", {"mu": 3, "sigma": 1}, zeros=0.9),
    Case("student_t", {"df": 4, "location": 1, "scale": 2}, zeros=0.3),
    Case("poisson", {"mean": 2}, stats.rv_discrete(values=(_COUNTS, _HURDLE)), zeros=0.4),
    Case(
        "empirical",
        {},
        stats.rv_discrete(values=([-1, 0, 5], [0.1, 0.6, 0.3])),
        data=np.array([5.0, 0, -1, 0]),
        weights=np.array([3.0, 2, 1, 4]),
    ),
]
