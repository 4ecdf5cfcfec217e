"""Reserve risks, for the contract suite."""

from tests.marginals.contract import Case
from tests.marginals.reserving.triangles import increments, source, wide

_PAID = source(wide(increments()))

CASES = [
    Case("reserve", {"triangle": _PAID}),
    Case("reserve", {"triangle": _PAID, "method": "bootstrap", "replicates": 10_000}),
]
