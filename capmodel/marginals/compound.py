"""The sum of a random number of independent claims."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from capmodel.declare import Formula, NestedMarginal, Option, Required
from capmodel.errors import InputError
from capmodel.loss.parser import parse
from capmodel.marginals.aggregate.claims import Claim
from capmodel.marginals.aggregate.frequency import Frequency
from capmodel.marginals.aggregate.random_sum import RandomSum
from capmodel.marginals.aggregate.table import TOLERANCE, SavedTable, SumTable, tabulate
from capmodel.marginals.base import MARGINALS, Marginal, MarginalFit, MarginalRequest, marginal_from_state
from capmodel.notices import warn
from capmodel.numerics import Array, Json
from capmodel.numerics.quadrature import normal_density
from capmodel.numerics.scores import scores_from_tails
from capmodel.results.marginals import MarginalDetails
from capmodel.results.record import from_json, to_json

_REFUSED_ERROR = 1e-2


@MARGINALS.register
@dataclass(frozen=True, eq=False)
class Compound(Marginal):
    """Its quantiles are tabulated by FFT when it is fitted, and the table is saved with it."""

    family = "compound"
    frequency: Frequency
    claim: Claim
    table: SumTable

    @property
    def support(self) -> tuple[float, float]:
        return self.table.ends

    def from_scores(self, scores: Array) -> Array:
        return self.table.from_scores(scores)

    def from_tails(self, lower: Array, upper: Array) -> Array:
        return self.from_scores(scores_from_tails(lower, upper))

    def ppf(self, p: Array) -> Array:
        return self.from_scores(special.ndtri(p))

    def isf(self, q: Array) -> Array:
        return self.from_scores(-special.ndtri(q))

    def _scores_of(self, x: Array) -> Array:
        """The score of P(S ≤ x), one binary digit at a time."""
        scores = np.zeros(x.shape)
        for digit in 20 * 0.5 ** np.arange(56):
            scores += np.where(self.from_scores(scores) > x, -digit, digit)
        return scores

    def cdf(self, x: Array) -> Array:
        return np.asarray(special.ndtr(self._scores_of(x)))

    def sf(self, x: Array) -> Array:
        return np.asarray(special.ndtr(-self._scores_of(x)))

    def atom_values(self) -> Array:
        values = self.table.spline.values
        return np.unique(values[1:][np.diff(values) == 0])

    def log_density(self, x: Array) -> Array:
        """A probability at an atom, and a density elsewhere."""
        scores, atoms, step = self._scores_of(x), self.mass_at(x), 1e-5
        slope = (self.from_scores(scores + step) - self.from_scores(scores - step)) / (2 * step)
        reached = np.isclose(self.from_scores(scores), x, rtol=1e-9, atol=0) & (slope > 0)
        with np.errstate(all="ignore"):
            density = np.where(reached, normal_density(scores) / slope, 0)
            return np.asarray(np.log(np.where(atoms > 0, atoms, density)))

    def parameters(self) -> Json:
        parts = {"frequency": self.frequency.marginal, "severity": self.claim.severity}
        shown: Json = {key: {"family": part.family, **part.parameters()} for key, part in parts.items()}
        return shown | ({"per_claim": self.claim.per_claim.text} if self.claim.per_claim else {})

    def extra_state(self) -> Json:
        return {
            "frequency": self.frequency.marginal.state(),
            "severity": self.claim.severity.state(),
            **to_json(self.table.saved()),
        }

    @classmethod
    def restore(cls, parameters: Json, extra: Json) -> Self:
        per_claim = parse(parameters["per_claim"]) if "per_claim" in parameters else None
        frequency = Frequency(marginal_from_state(extra["frequency"]))
        claim = Claim(marginal_from_state(extra["severity"]), per_claim)
        return cls(frequency, claim, SumTable.restore(from_json(SavedTable, extra), RandomSum.of(frequency, claim)))

    @classmethod
    def options(cls) -> Mapping[str, Option]:
        marginal = Required(NestedMarginal())
        return {"frequency": marginal, "severity": marginal, "per_claim": Formula(("claim",))}

    @classmethod
    def fit(cls, request: MarginalRequest) -> MarginalFit:
        frequency = Frequency(request.options["frequency"])
        claim = Claim(request.options["severity"], request.options.get("per_claim"))
        table, accuracy = tabulate(RandomSum.of(frequency, claim))
        fault = (
            f"the FFT gives the quantiles only to about {accuracy.error:.2%} of their distance from the median. Its "
            "lattice cannot span so many claims, or so wide a range of sizes. "
            "Limit the claims with `per_claim`, or split them between two risks."
        )
        if not accuracy.error <= _REFUSED_ERROR:
            raise InputError(fault)
        if accuracy.error > TOLERANCE:
            warn(fault)
        if not accuracy.windows:
            warn("the sum is always 0. Check `frequency` and `per_claim`.")
        return MarginalFit(cls(frequency, claim, table), details=MarginalDetails(discretisation=accuracy))
