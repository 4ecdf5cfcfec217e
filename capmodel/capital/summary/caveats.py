"""Grounds to doubt an SCR that its standard error does not show."""

import math
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from operator import add

import numpy as np

from capmodel.capital.moments import HeavyTail, heavy_tails, may_hide_a_tail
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
_BEYOND = np.geomspace(640, 10, 13)  # scenarios beyond the quantiles from which a tail index is read
_NUDGES = 1 + 1e-14 * np.arange(1, 33) ** 1.5
_NEAR = 4  # standard errors of the tail probability, within which a jump may lie on either side of the level


def _rests_on(scr: Capital, tail: HeavyTail) -> bool:
    return scr.mean is not None or (scr.measure.needs_tail_mean and not tail.of_gains)


def without_mean(scr: Capital, tails: Sequence[HeavyTail]) -> list[HeavyTail]:
    """The tails that have no mean, where the capital needs one."""
    return [tail for tail in tails if tail.order <= 1 and _rests_on(scr, tail)]


def warned(caveat: str, remedy: str) -> str:
    """Warn of a caveat, with its remedy, and give it back to stand beside the SCR."""
    warn(f"{caveat[0].lower()}{caveat[1:]} {remedy}")
    return caveat


def _causes(tails: Sequence[HeavyTail]) -> str:
    return listing(dict.fromkeys(" with ".join(tail.risks) for tail in tails))


def moment_caveat(named: NamedLoss, scr: Capital, tails: Sequence[HeavyTail]) -> str | None:
    """Warn of each moment that does not exist, and give what must stand beside the SCR."""
    if any(not tail.risks for tail in tails):
        caveat = "The largest losses grow as if their mean does not exist. If so, the SCR never settles."
        return warned(caveat, "Look for a division by a value near 0, and cap the loss.")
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
    return None


def tails_of(loss: SampledLoss, named: NamedLoss, scr: Capital) -> list[HeavyTail]:
    """Those that probing the risks finds. Where the capital needs a mean, also those that only the run shows."""
    found = heavy_tails(loss.outcomes.model, named.function)
    if (
        not without_mean(scr, found)
        and loss.size >= 20 * _BEYOND[0]
        and may_hide_a_tail(loss.outcomes.model, named.function)
    ):
        sides = (HeavyTail((), 1.0, of_gains) for of_gains in (False, True))
        found += [tail for tail in sides if _rests_on(scr, tail) and _seems_meanless(loss, tail.of_gains)]
    return found


def _seems_meanless(loss: SampledLoss, of_gains: bool) -> bool:
    """Whether the gaps between far quantiles grow about as fast as 1 / probability.

    It is Pickands' (1975) estimate, as the median over every pair of gaps. Those up to a jump are left out.
    """
    chances, counts = _BEYOND / loss.size, -np.diff(_BEYOND)
    if not (gaps := np.abs(np.diff(np.array(loss.distribution.var(chances if of_gains else 1 - chances))))).all():
        return False
    jumps = np.diff(np.log(gaps)) > 1 + 3 * np.sqrt(2 / counts[1:])
    logs = np.log(gaps[np.flatnonzero(jumps).max(initial=-2) + 2 :])
    if len(logs) < 8:
        return False
    first, second = np.triu_indices(len(logs), 1)
    return bool(np.median((logs[second] - logs[first]) / (second - first)) > 0.78 * math.log(_BEYOND[0] / _BEYOND[1]))


def jump_caveat(loss: SampledLoss, scr: Capital) -> str | None:
    """Warn of a VaR whose level is, within the noise, at a jump of the distribution, as with a 1-in-200 event."""
    level, reach = scr.measure.level, _NEAR * scr.var.level_error
    if not scr.measure.is_quantile or not reach < min(level, 1 - level):
        return None
    quantiles = np.array(loss.distribution.var(level + reach * np.linspace(-1, 1, 17)))
    place = int(np.diff(quantiles).argmax())
    low, high = (quantiles[place : place + 2] - scr.origin).tolist()
    if high - low <= max(0.7 * np.ptp(quantiles), 0.05 * max(abs(low), abs(high)), loss.rounding(scr.var.value)):
        return None
    caveat = f"The level is at or near a jump in the losses, from {low:.6g} to {high:.6g}, and the SCR may be either."
    return warned(caveat, "Other scenarios or data may give the other. Simulate more, or use `measure: tvar`.")


def rounding_caveat(loss: SampledLoss, named: NamedLoss, scr: Capital, biting: Array) -> str | None:
    """Warn where the loss jitters as the last digits of the `biting` scenario's risks change. A jump does not."""
    nudged = named.function.evaluate(loss.outcomes.model.values_in(np.outer(biting, _NUDGES))).total
    with np.errstate(all="ignore"):
        steps = np.diff(np.broadcast_to(nudged, _NUDGES.shape))
    least = max(1e-3 * abs(scr.value), 1e-3 * loss.distribution.sd, 1e-6)
    if min(np.count_nonzero(steps > least), np.count_nonzero(steps < -least)) < 2:
        return None
    caveat = f"Large terms cancel in the loss, and leave rounding errors of about {np.nanmax(np.abs(steps)):.2g}."
    return warned(caveat, "Write the loss in each risk's move from its base.")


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
