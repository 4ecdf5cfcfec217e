"""How often the largest risks are extreme together, pair by pair."""

import math
from functools import cached_property
from itertools import combinations

import numpy as np

from capmodel.capital.context import Context
from capmodel.model import Model
from capmodel.numerics import Array, Json
from capmodel.numerics.streams import RandomDraws

ORDER = 55

_MOST_RISKS = 5
_LEVELS = (0.9, 0.99, 0.995)
# Whether the first and the second risk are above the level, or else below 1 - level.
_CORNERS = {"lower": (False, False), "upper": (True, True), "lower_upper": (False, True), "upper_lower": (True, False)}


def figures(context: Context) -> Json:
    capitals, risks = context.summary["standalone"]["by_risk"], context.model.risks
    sizes = np.nan_to_num([capitals[risk] for risk in risks], nan=-math.inf)
    largest = np.argsort(-sizes, kind="stable")[:_MOST_RISKS].tolist()
    pairs = _Pairs(context)
    return {"tail_dependence": [pairs.entry(*sorted(pair)) for pair in combinations(largest, 2)]}


def _sources(model: Model, risk: str) -> set[str | None]:
    """Where a risk's randomness comes from: submodels by name, and the copula as None."""
    for name, submodel in model.submodels.items():
        if risk in submodel.risks:
            return {name, None} if submodel.factors or name in model.drivers else {name}
    return {None}


class _Pairs:
    def __init__(self, context: Context) -> None:
        self._context, self._model = context, context.model
        self._percentiles: dict[int, Array] = {}

    def entry(self, i: int, j: int) -> Json:
        model = self._model
        names = [model.risks[i], model.risks[j]]
        apart = not _sources(model, names[0]) & _sources(model, names[1])
        in_copula = j < len(model.marginals)
        limits = (0.0, 0.0) if apart else model.copula.tail_dependence(i, j) if in_copula else None
        exact = apart or (in_copula and model.copula.pair_cdf(i, j, 0.5, 0.5) is not None)

        def chance(level: float, corner: tuple[bool, bool]) -> float:
            if apart:
                return (1 - level) ** 2
            return self._from_copula(i, j, level, corner) if exact else self._from_sample(i, j, level, corner)

        rows = []
        for level in _LEVELS:
            joint = {name: chance(level, corner) for name, corner in _CORNERS.items()}
            rows.append({"level": level, **joint, "conditional": {k: p / (1 - level) for k, p in joint.items()}})
        return {
            "risks": names,
            "lower": limits[0] if limits else None,
            "upper": limits[1] if limits else None,
            "joint_exceedance": rows,
            "simulated_scenarios": None if exact else self._sample.shape[1],
        }

    def _from_copula(self, i: int, j: int, level: float, corner: tuple[bool, bool]) -> float:
        u, v = (level if above else 1 - level for above in corner)
        both = self._model.copula.pair_cdf(i, j, u, v)
        assert both is not None
        shares = {
            (False, False): both,
            (False, True): u - both,
            (True, False): v - both,
            (True, True): 1 - u - v + both,
        }
        return min(max(shares[corner], 0.0), 1 - level)

    @cached_property
    def _sample(self) -> Array:
        return self._context.side.risks

    def _from_sample(self, i: int, j: int, level: float, corner: tuple[bool, bool]) -> float:
        first, second = (
            self._ranked(risk) > level if above else self._ranked(risk) < 1 - level
            for risk, above in zip((i, j), corner, strict=True)
        )
        return float(np.mean(first & second))

    def _ranked(self, risk: int) -> Array:
        """Ties are broken at random, so that a discrete risk too is beyond each level as often as it says."""
        if risk not in self._percentiles:
            values = self._sample[risk]
            lots = RandomDraws(0, 0, len(values)).generator(f"ties/{self._model.risks[risk]}").random(len(values))
            self._percentiles[risk] = (np.argsort(np.lexsort((lots, values))) + 0.5) / len(values)
        return self._percentiles[risk]
