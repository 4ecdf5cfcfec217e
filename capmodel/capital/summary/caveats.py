"""Grounds to doubt an SCR that its standard error does not show."""

import math
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from operator import add

import numpy as np

from capmodel.capital.moments import HeavyTail
from capmodel.capital.sampling.outcomes import DrawsChangedError, Outcomes, SampledLoss
from capmodel.capital.scr import Capital
from capmodel.capital.standalone import loss_of_one_risk
from capmodel.engine import columns
from capmodel.errors import listing
from capmodel.model import Model, NamedLoss
from capmodel.notices import warn
from capmodel.numerics import Array

# A proxy that is extrapolated in more of the tail than this draws a warning.
_MOST_OUTSIDE = 0.05
# A risk whose stand-alone is a smaller share of the SCR than this does not decide it.
_MATERIAL = 0.25
_FEWEST_BEYOND = 25  # the furthest quantile from which a tail index is read


def _rests_on(scr: Capital, tail: HeavyTail) -> bool:
    return scr.mean is not None or (scr.measure.needs_tail_mean and not tail.of_gains)


def without_mean(scr: Capital, tails: Sequence[HeavyTail]) -> list[HeavyTail]:
    """The tails that have no mean, where the capital needs one."""
    return [tail for tail in tails if tail.order <= 1 and _rests_on(scr, tail)]


def _causes(tails: Sequence[HeavyTail]) -> str:
    return listing(dict.fromkeys(" with ".join(tail.risks) for tail in tails))


def moment_caveat(loss: SampledLoss, named: NamedLoss, scr: Capital, tails: Sequence[HeavyTail]) -> str | None:
    """Warn of each moment that does not exist, and give what must stand beside the SCR."""
    if meanless := [tail for tail in tails if tail.order <= 1]:
        affected = ["mean", "sd"]
        if any(not tail.of_gains for tail in meanless):
            affected.append("TVaR")
        if without_mean(scr, tails):
            affected.append("SCR and simulated stand-alones" + (" on the mean basis" if named.less_mean else ""))
        warn(
            f"the mean of the loss does not exist (it is infinite), because of the tail of {_causes(meanless)}. These "
            f"are only sample values, which never settle: {', '.join(affected)}. Cap the loss, or use a lighter tail."
        )
    elif tails:
        warn(
            f"the variance of the loss does not exist (it is infinite), because of the tail of {_causes(tails)}. The "
            "sd is only a sample value, and figures that rest on a mean settle more slowly than their errors suggest."
        )
    if causes := without_mean(scr, tails):
        return f"It rests on a mean that does not exist, because of the tail of {_causes(causes)}, and never settles."
    if causes := [tail for tail in tails if _rests_on(scr, tail)]:
        return f"Its error is understated: the tail of {_causes(causes)} has no variance."
    if (scr.mean is not None or scr.measure.needs_tail_mean) and (index := _tail_index(loss)) < 1.3:
        caveat = f"The largest losses fall off as a power of about {index:.2g}, as if they had no mean."
        warn(f"the SCR rests on a mean, and may never settle. {caveat} Look for a division by a value near 0.")
        return caveat
    return None


def _tail_index(loss: SampledLoss) -> float:
    """From the run's own far quantiles, which see what probing each risk's tails cannot (Pickands, 1975).

    It is the larger of two estimates, since a single jump can mislead either.
    """
    rarest = _FEWEST_BEYOND / loss.size
    if rarest > 1e-3:
        return math.inf
    steps = np.diff(np.array(loss.distribution.var([1 - rarest * 4**power for power in (3, 2, 1, 0)])))
    growth = min(steps[1] / steps[0], steps[2] / steps[1]) if steps.all() else 0
    return math.log(4) / math.log(growth) if growth > 1 else math.inf


def warn_of_sparse_data(model: Model, named: NamedLoss, scr: Capital, by_risk: Mapping[str, float]) -> None:
    """Where the capital is set by the last observation of an empirical marginal, beyond which it has nothing."""
    size = abs(scr.value - (0 if named.less_mean else named.at_base))
    for risk, marginal in model.marginals.items():
        if marginal.keeps_data and by_risk[risk] > _MATERIAL * size:
            levels = np.array([1 - named.level, named.level])
            losses = loss_of_one_risk(named, risk)(marginal.from_tails(levels, 1 - levels))
            if end := marginal.extreme_observation(float(levels[losses.argmax()])):
                warn(
                    f"marginals.{risk}: at this level it is merely the {end} observation in its data, so the SCR "
                    "takes it that nothing worse can happen. Use `spliced` or a parametric family, or more data."
                )


def extrapolated_shares(outcomes: Outcomes, named: NamedLoss, scr: Capital) -> dict[str, float]:
    """For each proxy, the share of the scenarios from the VaR up that lie outside its fitting range."""
    if not (proxies := named.function.fitted_components):
        return {}
    try:
        in_tail, *outside = reduce(add, outcomes.spread(partial(_weight_outside, named.name, scr.var.value), 4))
    except DrawsChangedError:
        return dict.fromkeys(proxies, math.nan)
    shares = {name: float(weight / in_tail) for name, weight in zip(proxies, outside, strict=True)}
    for name, share in shares.items():
        if share > _MOST_OUTSIDE:
            warn(
                f"loss.{name}: {share:.1%} of the scenarios from the VaR up lie outside the proxy's fitting range, so "
                "it is extrapolated there. Add fitting runs further out, or revalue those from `capmodel export`."
            )
    return shares


def _weight_outside(name: str, var: float, outcomes: Outcomes, parts: range) -> Array:
    """The weight of the tail, and then of its part outside each proxy's range."""
    function = outcomes.model.losses[name].function
    sums = np.zeros(1 + len(function.fitted_components))
    for tail in (outcomes.read_tail(part, columns.loss(name), var) for part in parts):
        assert tail.risks is not None
        inputs = function.inputs(outcomes.model.values_in(tail.risks))
        weights = np.ones(len(tail)) if tail.weights is None else tail.weights
        sums += [
            weights.sum(),
            *((weights * node.outside(inputs)).sum() for node in function.fitted_components.values()),
        ]
    return sums
