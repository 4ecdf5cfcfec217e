"""The sum of a random number of independent claims."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from capmodel.declare import Formula, NestedMarginal, Option, Required
from capmodel.errors import InputError
from capmodel.loss.parser import parse
from capmodel.marginals.aggregate.claims import Claim, Pieces
from capmodel.marginals.aggregate.frequency import Frequency
from capmodel.marginals.aggregate.quantiles import tabulate
from capmodel.marginals.aggregate.spline import QuantileSpline
from capmodel.marginals.base import MARGINALS, Marginal, MarginalFit, MarginalRequest, marginal_from_state
from capmodel.notices import warn
from capmodel.numerics import Array, Json
from capmodel.numerics.quadrature import normal_density
from capmodel.numerics.scores import LARGEST_SCORE, scores_from_tails

_WARNED_ERROR = 1e-3
_REFUSED_ERROR = 1e-2
_RARITIES = np.arange(0, 690, 0.25)  # -log of a tail probability
_OVERFLOW = 1e4  # a logarithm that stands for infinity, and can be interpolated


@MARGINALS.register
@dataclass(frozen=True, eq=False)
class Compound(Marginal):
    """Its quantiles are tabulated by FFT when it is fitted, and the table is saved with it."""

    family = "compound"
    frequency: Frequency
    claim: Claim
    spline: QuantileSpline
    ends: tuple[float, float]

    @property
    def support(self) -> tuple[float, float]:
        return self.ends

    def from_scores(self, scores: Array) -> Array:
        values = self.spline(scores)
        for side, knot in ((-1, self.spline.scores[0]), (1, self.spline.scores[-1])):
            if (beyond := side * scores > side * knot).any():
                values[beyond] += side * self._further(side, side * knot, side * scores[beyond])
        return np.clip(values, *self.ends)

    def _further(self, side: int, knot: float, outward: Array) -> Array:
        """How far past the table's end: as an exponential tail would go on, or the largest claim if that is further."""
        scores = np.concatenate([[knot - 1, knot], np.minimum(outward, LARGEST_SCORE)])
        rarity = -special.log_ndtr(-scores)
        rate = side * np.diff(self.spline(side * scores[:2]))[0] / (rarity[1] - rarity[0])
        with np.errstate(over="ignore", invalid="ignore"):
            largest = np.exp(np.interp(rarity[1:], _RARITIES, self._log_largest_claims[side]))
            return np.asarray(np.fmax(rate * (rarity[2:] - rarity[1]), largest[1:] - largest[0]))

    @cached_property
    def _log_largest_claims(self) -> dict[int, Array]:
        """On each side, the logarithm of the furthest that one net claim has reached by each of `_RARITIES`."""
        one_claim = np.clip(np.exp(-_RARITIES) / max(self.frequency.mean, 1e-300), 1e-307, 0.5)
        net = np.array([self.claim.net(self.claim.in_tail(end, one_claim)) for end in (-1, 1)])
        sizes = {side: np.maximum.accumulate(np.fmax(side * net, 1e-300).max(axis=0)) for side in (-1, 1)}
        return {side: np.minimum(np.log(size), _OVERFLOW) for side, size in sizes.items()}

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

    def _atoms_at(self, x: Array) -> Array:
        return np.where(np.isin(x, self._atom_values), self.sf(np.nextafter(x, -np.inf)) - self.sf(x), 0)

    @cached_property
    def _atom_values(self) -> Array:
        return np.extract(np.diff(self.spline.values) == 0, self.spline.values[1:])

    def log_density(self, x: Array) -> Array:
        """A probability at an atom, and a density elsewhere."""
        scores, atoms, step = self._scores_of(x), self._atoms_at(x), 1e-5
        slope = (self.from_scores(scores + step) - self.from_scores(scores - step)) / (2 * step)
        reached = np.isclose(self.from_scores(scores), x, rtol=1e-9, atol=0) & (slope > 0)
        with np.errstate(all="ignore"):
            density = np.where(reached, normal_density(scores) / slope, 0)
            return np.asarray(np.log(np.where(atoms > 0, atoms, density)))

    def to_scores(self, x: Array) -> Array:
        half = self._atoms_at(x) / 2
        return scores_from_tails(self.cdf(x) - half, self.sf(x) + half)

    def parameters(self) -> Json:
        parts = {"frequency": self.frequency.marginal, "severity": self.claim.severity}
        shown: Json = {key: {"family": part.family, **part.parameters()} for key, part in parts.items()}
        return shown | ({"per_claim": self.claim.per_claim.text} if self.claim.per_claim else {})

    def extra_state(self) -> Json:
        return {
            "frequency": self.frequency.marginal.state(),
            "severity": self.claim.severity.state(),
            "scores": self.spline.scores.tolist(),
            "values": self.spline.values.tolist(),
            "support": [end if math.isfinite(end) else None for end in self.ends],
        }

    @classmethod
    def restore(cls, parameters: Json, extra: Json) -> Self:
        per_claim = parse(parameters["per_claim"]) if "per_claim" in parameters else None
        low, high = extra["support"]
        return cls(
            Frequency(marginal_from_state(extra["frequency"])),
            Claim(marginal_from_state(extra["severity"]), per_claim),
            QuantileSpline(np.array(extra["scores"], dtype=float), np.array(extra["values"], dtype=float)),
            (-math.inf if low is None else low, math.inf if high is None else high),
        )

    @classmethod
    def options(cls) -> Mapping[str, Option]:
        marginal = Required(NestedMarginal())
        return {"frequency": marginal, "severity": marginal, "per_claim": Formula(("claim",))}

    @classmethod
    def fit(cls, request: MarginalRequest) -> MarginalFit:
        frequency = Frequency(request.options["frequency"])
        claim = Claim(request.options["severity"], request.options.get("per_claim"))
        pieces = Pieces.of(claim)
        table = tabulate(frequency, pieces)
        fault = (
            f"the FFT gives the quantiles only to about {table.error:.2%} of their distance from the median. Its "
            "lattice cannot span so many claims, so wide a range of sizes, or a heavy tail of negative ones. "
            "Limit the claims with `per_claim`, or split them between two risks."
        )
        if not table.error <= _REFUSED_ERROR:
            raise InputError(fault)
        if table.error > _WARNED_ERROR:
            warn(fault)
        if not table.windows:
            warn("the sum is always 0. Check `frequency` and `per_claim`.")
        figures = {
            "error": table.error,
            "tolerance": _WARNED_ERROR,
            "checked_to": table.checked_to,
            "windows": table.windows,
            "points": table.points,
        }
        marginal = cls(frequency, claim, table.spline, _support(frequency, claim, pieces))
        return MarginalFit(marginal, details={"discretisation": figures})


def _support(frequency: Frequency, claim: Claim, pieces: Pieces) -> tuple[float, float]:
    at_ends = claim.net(np.array(claim.severity.support, dtype=float))
    sizes = [float(pieces.low.min()), float(pieces.high.max()), *at_ends.tolist()]
    totals = [count * size if count and size else 0.0 for count in frequency.marginal.support for size in sizes]
    known = [total for total in totals if not math.isnan(total)]
    return min(known), max(known)
