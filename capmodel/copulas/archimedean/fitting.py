"""Finding theta: stated, converted from a stated measure, or estimated."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from capmodel.copulas.archimedean.one_parameter import OneParameter
from capmodel.copulas.archimedean.pearson import theta_from_pearson
from capmodel.copulas.archimedean.rotation import ORIENTATION_KEYS, Oriented, stated_orientation
from capmodel.copulas.base import CopulaFit, CopulaRequest
from capmodel.copulas.estimation.observations import FEWEST_ROWS, Observations
from capmodel.declare import CORRELATION, REAL, Choice, Option
from capmodel.errors import InputError, under
from capmodel.notices import warn
from capmodel.numerics import scores as ranks
from capmodel.numerics.search import maximise_on

_WAYS: Mapping[str, Option] = {
    "theta": REAL,
    "tau": CORRELATION,
    "pearson": CORRELATION,
    "estimate": Choice(("ml", "kendall", "spearman")),
}
THETA_KEYS = {**_WAYS, **ORIENTATION_KEYS}
# Data cannot tell a larger theta from comonotonicity.
LARGEST_FITTED = 1e4


def fit_theta(family: type[OneParameter], request: CopulaRequest) -> CopulaFit:
    options, size = request.options, len(request.risks)
    family.check_size(size)
    way = only_one(options, _WAYS) or "estimate"
    start = family(request.risks, family.independence, **stated_orientation(options))
    with under(way):
        if way == "theta":
            theta = checked_theta(family, options[way], size)
        elif way == "tau":
            # A flip makes dependence negative, so with one a negative tau can only mean that of the flipped pairs.
            theta = theta_from_tau(family, abs(options[way]) if np.ptp(start.signs) else options[way], size)
        elif way == "pearson":
            theta = theta_from_pearson(start, request.marginals, options[way])
    if way == "estimate":
        way = options.get(way, "ml")
        theta = _estimated(start, request.observations, way)
    from_data = way not in _WAYS
    return CopulaFit(start.with_theta(theta), int(from_data), {"theta_from": way, "tau": family.tau_of(theta)})


def only_one(options: Mapping[str, object], ways: Mapping[str, Option]) -> str | None:
    stated = [way for way in ways if way in options]
    if len(stated) > 1:
        raise InputError(f"{' and '.join(stated)} each set the dependence. Keep one.", (stated[1],))
    return stated[0] if stated else None


def _remedy(family: type[OneParameter], too_low: bool) -> str:
    if family.most_risks == 2:
        return "It has only weak dependence; frank has any."
    return "To make some pairs negative, add flip: [risks]." if too_low else "The limit is the comonotonic copula."


def _unattainable(family: type[OneParameter], size: int, value: float, low: float, high: float) -> InputError:
    return InputError(
        f"must be from {low:.10g} to {high:.10g} for the {family.family} copula of {size} risks, but is {value:.12g}. "
        + _remedy(family, value < low)
    )


def checked_theta(family: type[OneParameter], theta: float, size: int) -> float:
    low, high = family.theta_range(size)
    if not low <= theta <= high:
        raise _unattainable(family, size, theta, low, high)
    return float(theta)


def theta_from_tau(family: type[OneParameter], tau: float, size: int) -> float:
    ends = family.theta_range(size)
    low, high = map(family.tau_of, ends)
    if not low - 1e-10 <= tau <= high + 1e-10:  # the ends, as the message prints them, are allowed
        raise _unattainable(family, size, tau, low, high)
    return float(np.clip(family.theta_of(tau), *ends))


def with_data(observations: Observations) -> tuple[int, ...]:
    """The risks that a shared theta can be fitted on."""
    known = observations.with_data
    if len(known) < 2:
        raise InputError("theta is not stated, and fewer than two risks have data to fit it. State theta or tau.")
    if lacking := [index for index in range(len(observations.risks)) if index not in known]:
        warn(f"theta is fitted on {observations.names(known)}, and applied also to {observations.names(lacking)}.")
    return known


def sample_measures(copula: Oriented, observations: Observations, measure: str) -> dict[tuple[int, int], float]:
    """Kendall's or Spearman's correlation of each pair that has enough rows, with the flips undone."""
    correlation = ranks.kendall if measure == "kendall" else ranks.spearman
    signs = copula.signs
    return {(i, j): signs[i] * signs[j] * correlation(*rows.T) for (i, j), rows in observations.pairs().items()}


def _estimated(start: OneParameter, observations: Observations, method: str) -> float:
    family, known, size = type(start), with_data(observations), len(start.risks)
    low, high = (family.likelihood_range if method == "ml" else family.theta_range)(size)
    low, high = max(low, -LARGEST_FITTED), min(high, LARGEST_FITTED)
    if method == "ml":
        scores = observations.enough(known, "fitting theta by maximum likelihood")
        part = replace(start, risks=tuple(start.risks[index] for index in known))
        theta = _most_likely(part.likelihood(scores), family.independence, low, high)
    else:
        if not (measures := sample_measures(start, observations, method)):
            raise InputError(f"no two risks share {FEWEST_ROWS} rows of data to estimate theta. State theta or tau.")
        measure = family.tau_of if method == "kendall" else family.spearman_of
        theta = family.solve(measure, float(np.mean(list(measures.values()))), low, high)
    if theta in (low, high):
        warn(f"the fit of theta ended on its bound, {theta:.6g}. {_remedy(family, theta == low > -LARGEST_FITTED)}")
    return theta


def _most_likely(likelihood: Callable[[float], float], centre: float, low: float, high: float) -> float:
    ends = math.asinh(low - centre), math.asinh(high - centre)

    def theta_at(step: float) -> float:
        return low if step < ends[0] + 1e-6 else high if step > ends[1] - 1e-6 else centre + math.sinh(step)

    with np.errstate(all="ignore"):
        return theta_at(maximise_on(lambda step: likelihood(theta_at(step)), *ends, precision=1e-7).at)
