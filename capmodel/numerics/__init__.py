"""Numerical tools that the rest of the mathematics shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Pair = tuple[int, int]  # two risks, by position
Json = dict[str, Any]


def ratio(numerator: float, denominator: float) -> float:
    """NaN, which is written as null, where the denominator is 0."""
    return numerator / denominator if denominator else float("nan")
