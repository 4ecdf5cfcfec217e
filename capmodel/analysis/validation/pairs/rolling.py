"""A pair's correlations over rolling windows."""

import numpy as np

from capmodel.analysis.validation.pairs.correlations import MEASURES, PairRows
from capmodel.data.pairing import CommonRows
from capmodel.numerics import Json

_MOST_WINDOWS = 24
_SHORTEST_DEFAULT = 20


def default_window(rows: int) -> int:
    return max(rows // 3, _SHORTEST_DEFAULT)


def rolling(rows: CommonRows, window: int, seed: int, resamples: int) -> Json | None:
    """None where the rows are too few for two windows."""
    count = len(rows.values)
    ends = np.unique(np.linspace(window, max(count, window), _MOST_WINDOWS).round().astype(int))
    ends = (
        ends[[bool(np.ptp(rows.values[end - window : end], axis=0).all()) for end in ends]] if count > window else ends
    )
    if len(ends) < 2:
        return None
    pairs = (PairRows(*rows.values[end - window : end].T, seed=seed, resamples=resamples) for end in ends)  # type: ignore[misc]
    windows = [(pair.estimates, pair.intervals(), pair.independence()["p_value"]) for pair in pairs]
    found: Json = {
        "window": window,
        "end": ends.tolist() if rows.dates is None else [str(date) for date in rows.dates[ends - 1]],
        "independence_p_value": [p_value for _, _, p_value in windows],
    }
    for measure in MEASURES:
        found[measure] = {"value": [estimates[measure] for estimates, _, _ in windows]}
        for method in ("fisher", "bootstrap"):
            each = [intervals[measure][method] for _, intervals, _ in windows]
            low, high = max(low for low, _ in each), min(high for _, high in each)
            found[measure] |= {method: each, f"common_{method}": [low, high] if low <= high else None}
    return found
