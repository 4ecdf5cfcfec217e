import numpy as np
from scipy import stats

from tests.marginals.contract import Case

_DATA = np.random.default_rng(1).lognormal(1, 0.8, 400)
_LOGS = np.log(_DATA)

CASES = [
    Case("auto", {"candidates": ["normal", "lognormal"]}, stats.lognorm(_LOGS.std(), 0, np.exp(_LOGS.mean())), _DATA)
]
