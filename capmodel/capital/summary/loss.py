"""Everything that the summary says of one named loss."""

import math

from capmodel.capital.allocation.euler import allocate
from capmodel.capital.gates import at_least, at_most
from capmodel.capital.own_funds import Solvency, gated_ratio
from capmodel.capital.sampling.outcomes import SampledLoss
from capmodel.capital.sampling.side_sample import SideSample
from capmodel.capital.standalone import standalones
from capmodel.capital.summary import allocation as tables
from capmodel.capital.summary.caveats import (
    extrapolated_shares,
    jump_caveat,
    moment_caveat,
    rounding_caveat,
    tails_of,
    warn_of_sparse_data,
    without_mean,
)
from capmodel.capital.summary.curves import curves, read_ahead
from capmodel.capital.summary.key_figures import key_figures
from capmodel.capital.summary.probabilities import tail_probabilities
from capmodel.capital.summary.rare_losses import rare_loss_caveat
from capmodel.capital.summary.reinsurance import RETURN_LEVELS
from capmodel.capital.summary.scenarios import loss_at, reverse_stress, risk_values
from capmodel.capital.table_error import table_error
from capmodel.model import NamedLoss
from capmodel.notices import warn
from capmodel.results.capital import Allocated, LossFigures, LossSummary, Percentile, Scr, SmoothingWindow

PERCENTILES = (
    *(0.001, 0.005, 0.01, 0.05, 0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.75, 0.8, 0.9, 0.95),
    *(0.975, 0.98, 0.985, 0.99, 0.995, 0.997, 0.999),
)
_FEWEST_IN_TAIL = 20


def summarise_loss(
    loss: SampledLoss, named: NamedLoss, solvency: Solvency, side: SideSample
) -> tuple[LossSummary, dict[str, float]]:
    """Its figures; and for each proxy in it, the share of its tail in which that is extrapolated."""
    outcomes, model, plan, distribution = loss.outcomes, loss.outcomes.model, loss.plan, loss.distribution
    scr, checks = solvency.capitals[named.name], named.checks
    if plan.sampler == "random" and (in_tail := plan.scenarios * (1 - named.level)) < _FEWEST_IN_TAIL:
        warn(f"only {round(in_tail)} of the scenarios lie beyond the level, so the SCR is unreliable. Simulate more.")
    elif math.isnan(scr.standard_error):
        warn("the SCR's simulation error is too large to estimate. Simulate more.")
    tails = tails_of(loss, named, scr)
    caveats = list(filter(None, [moment_caveat(named, scr, tails), jump_caveat(loss, scr)]))
    levels = sorted({*PERCENTILES, *(model.settings.report.percentiles or ())})
    periods = RETURN_LEVELS if model.programme.treaties else ()
    read_ahead(loss, named, [*levels, *periods, named.level])
    *tvars, tvar = distribution.tvar([*levels, named.level])
    alone, allocation = standalones(outcomes, named), allocate(loss, named, scr, side)
    caveats += filter(None, [rounding_caveat(loss, named, scr, allocation.biting.values)])
    if not caveats and (rare := rare_loss_caveat(loss, named, scr, alone)):
        caveats.append(rare)
    warn_of_sparse_data(model, named, scr, alone.by_risk)
    outside, window = extrapolated_shares(outcomes, named, scr), allocation.window
    gates = [
        gate
        for name, share in outside.items()
        for gate in at_most(
            "max_proxy_extrapolation",
            checks.max_proxy_extrapolation,
            f"the share of {named.described('the tail')} outside the fitting range of the proxy {name}",
            share,
        )
    ]
    what = "the SCR's relative standard error" if named.kind == "total" else named.described("the SCR's relative error")
    gates += at_most("max_scr_error", checks.max_scr_error, what, scr.relative_error)
    covered = gated_ratio(solvency.cover(named.name), scr.value)
    gates += at_least("min_solvency_ratio", checks.min_solvency_ratio, named.described("the solvency ratio"), covered)
    what = f"the number of tails with no mean on which {named.described('the SCR')} rests"
    gates += at_most("require_moments", 0 if checks.require_moments else None, what, len(without_mean(scr, tails)))
    of_tables = table_error(loss, named, scr)
    summary = LossSummary(
        measure=named.measure,
        level=named.level,
        basis=named.basis,
        scr=Scr(
            value=scr.value,
            standard_error=scr.standard_error,
            interval=scr.interval,
            caveat=" ".join(caveats) or None,
            year_tables=of_tables,
        ),
        own_funds=named.own_funds,
        solvency_ratio=solvency.ratio(named.name),
        loss=LossFigures(
            mean=distribution.mean, sd=distribution.sd, var=scr.var.value, tvar=tvar, at_base=named.at_base
        ),
        key_figures=key_figures(loss, named, solvency),
        percentiles=[
            Percentile(level=level, var=var, tvar=mean)
            for level, var, mean in zip(levels, distribution.var(levels), tvars, strict=True)
        ],
        standalone=alone.breakdown,
        standalone_by_path=alone.by_path,
        diversification=alone.diversification(scr.value),
        tail_probabilities=tail_probabilities(loss, named, scr),
        allocation=tables.breakdown(model, allocation, scr, solvency.by_entity if named.kind == "total" else None),
        allocated=Allocated(
            var=scr.var.value - scr.origin,
            tvar=tvar - scr.origin,
            window=SmoothingWindow(low=window.low, high=window.high, scenarios=window.scenarios),
        ),
        category_tree=tables.category_tree(model, allocation, scr, alone),
        biting_scenario=risk_values(model, allocation.biting, side),
        biting_scenario_loss=loss_at(model, named, allocation.biting),
        reverse_stress=reverse_stress(loss, named, scr, solvency.cover(named.name), side),
        curves=curves(loss, named, scr),
        checks=gates,
    )
    return summary, outside
