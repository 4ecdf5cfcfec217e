"""Independent kinds of shock, each of which may hit several risks at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from capmodel.declare import REAL, Domain, ListOf, MapOf, NestedMarginal, NumberOr, Record, Required, Text
from capmodel.errors import under
from capmodel.marginals.base import Marginal
from capmodel.marginals.counts import Poisson
from capmodel.notices import about
from capmodel.numerics import Array, Json
from capmodel.numerics.streams import Draws
from capmodel.submodels.base import SUBMODELS, Submodel, SubmodelFit
from capmodel.submodels.severities import RandomSeverity

_RATE = Domain(0, 1e9, includes_low=True, includes_high=True)
_SHOCK = Record({"rate": Required(_RATE), "hits": Required(MapOf(Text(), NumberOr(REAL, NestedMarginal())))})


@dataclass(frozen=True, eq=False)
class Shock:
    rate: float  # the mean number over the horizon
    hits: Mapping[str, float | RandomSeverity]


@SUBMODELS.register
@dataclass(frozen=True, eq=False)
class PoissonShocks(Submodel):
    """A risk is the sum of its severities over every shock that hits it. Given the counts, these are independent."""

    family = "poisson_shocks"
    options = {"shocks": Required(ListOf(_SHOCK))}

    name: str
    shocks: tuple[Shock, ...]

    @classmethod
    def outputs(cls, name: str, options: Mapping[str, Any]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(risk for shock in options["shocks"] for risk in shock["hits"]))

    @classmethod
    def fit(cls, name: str, options: Mapping[str, Any]) -> SubmodelFit:
        shocks = []
        for index, shock in enumerate(options["shocks"]):
            hits = dict(shock["hits"])
            for risk, severity in shock["hits"].items():
                if isinstance(severity, Marginal):
                    with under("shocks", index, "hits", risk), about(f"shocks[{index}].hits.{risk}"):
                        hits[risk] = RandomSeverity.for_rate(severity, shock["rate"])
            shocks.append(Shock(shock["rate"], hits))
        submodel = cls(name, tuple(shocks))
        errors = [hit.error for shock in shocks for hit in shock.hits.values() if isinstance(hit, RandomSeverity)]
        rates = {risk: submodel._rate_of(risk) for risk in submodel.risks}
        return SubmodelFit(submodel, {"rates": rates, "discretisation": {"error": max(errors, default=0.0)}})

    @property
    def risks(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(risk for shock in self.shocks for risk in shock.hits))

    def _hitting(self, risk: str) -> list[Shock]:
        return [shock for shock in self.shocks if risk in shock.hits and shock.rate > 0]

    def _rate_of(self, risk: str) -> float:
        return sum(shock.rate for shock in self._hitting(risk))

    def sample(self, draws: Draws, scores: Mapping[str, Array]) -> Array:
        totals = np.zeros((len(self.risks), draws.size))
        rows = dict(zip(self.risks, totals, strict=True))
        for index, shock in enumerate(self.shocks):
            key = f"submodel/{self.name}/{index}"
            counts = draws.generator(key).poisson(shock.rate, draws.size)
            for risk, severity in shock.hits.items():
                if isinstance(severity, RandomSeverity):
                    rows[risk] += severity.sums(counts, draws.generator(f"{key}/{risk}"))
                else:
                    rows[risk] += counts * severity
        return totals

    def marginal(self, risk: str) -> Marginal | None:
        counts_shocks = {shock.hits[risk] for shock in self._hitting(risk)} == {1}
        return Poisson(mean=self._rate_of(risk)) if counts_shocks else None

    def extremes(self, risk: str, scores: Array) -> Array:
        """Each kind of shock at that percentile of its count, or as one claim at that percentile."""
        total = np.zeros(scores.shape)
        for shock in self._hitting(risk):
            severity = shock.hits[risk]
            if isinstance(severity, RandomSeverity):
                total += severity.marginal.from_scores(scores)
            else:
                total += severity * Poisson(mean=shock.rate).from_scores(np.sign(severity) * scores)
        return total

    def state(self) -> Json:
        def saved(severity: float | RandomSeverity) -> float | Json:
            return severity.state() if isinstance(severity, RandomSeverity) else severity

        return {
            "shocks": [
                {"rate": s.rate, "hits": {risk: saved(hit) for risk, hit in s.hits.items()}} for s in self.shocks
            ]
        }

    @classmethod
    def restore(cls, name: str, state: Json) -> Self:
        def restored(saved: float | Json) -> float | RandomSeverity:
            return RandomSeverity.restore(saved) if isinstance(saved, dict) else saved

        shocks = (Shock(s["rate"], {risk: restored(hit) for risk, hit in s["hits"].items()}) for s in state["shocks"])
        return cls(name, tuple(shocks))
