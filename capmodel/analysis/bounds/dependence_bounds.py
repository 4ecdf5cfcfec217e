"""How far the VaR and the TVaR could move if only the parts' own distributions were known."""

import math
from collections.abc import Callable
from dataclasses import asdict
from functools import cache

import numpy as np

from capmodel import notices
from capmodel.analysis.bounds.decomposition import SplitLoss, split_loss
from capmodel.analysis.bounds.tvar import best_tvar
from capmodel.analysis.bounds.var import Bracket, Problem, var_bracket
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.errors import listing
from capmodel.model import Model
from capmodel.numerics import Json, ratio
from capmodel.version import FORMAT

_QUARTILES = np.array([0.25, 0.75])


def dependence_bounds(model: Model, outcomes: Callable[[], Outcomes], *, simulated: bool) -> Json:
    """What bounds.json holds. `outcomes` raises where the run is not `simulated`."""
    settings, report, outcomes = model.settings.bounds, model.settings.report, cache(outcomes)
    with notices.collected(pass_on=True) as warnings, np.errstate(over="ignore"):
        split = split_loss(model, settings.by, outcomes)
        parts, level = list(split.parts.values()), report.level
        ranges = (float(np.ptp(part.quantiles(_QUARTILES, _QUARTILES[::-1]))) for part in parts)
        least_size = max(sum(ranges) / 10, 1e-300)
        problem = Problem(parts, split.constant, level, settings.tolerance, settings.max_cells, least_size)
        tvar, own = _tvar_bounds(problem, split), None
        best = var_bracket(problem, worst=False)
        ceiling = math.inf if tvar["worst"] is None else tvar["worst"] + 1e-9 * abs(tvar["worst"])  # past its rounding
        worst = var_bracket(problem, worst=True, ceiling=ceiling)
        _warn_of_gap("best", best, problem)
        _warn_of_gap("worst", worst, problem)
        vars_of_parts, spread = {name: part.var(level) for name, part in split.parts.items()}, worst.upper - best.lower
        if simulated:
            (var,), (own_tvar,) = outcomes().loss.var([level]), outcomes().loss.tvar([level])
            position = ratio(var - best.lower, spread)
            own = {"var": var, "tvar": None if tvar["worst"] is None else own_tvar, "position": position}
        mean = None
        if report.basis == "mean" and not split.meanless:
            mean = split.constant + math.fsum(part.mean() for part in parts)
    return {
        "format": FORMAT,
        "name": model.name,
        "units": model.units,
        "level": level,
        "by": settings.by,
        "tolerance": settings.tolerance,
        "best": asdict(best),
        "worst": asdict(worst),
        "comonotonic": split.constant + math.fsum(vars_of_parts.values()),
        "spread": spread,
        "model": own,
        "tvar": tvar,
        "basis": report.basis,
        "mean": mean,
        "at_base": split.constant,
        "parts": vars_of_parts,
        "warnings": warnings,
    }


def _warn_of_gap(name: str, bracket: Bracket, problem: Problem) -> None:
    if not bracket.converged:
        notices.warn(
            f"the {name} VaR is known only to lie between {bracket.lower:.6g} and {bracket.upper:.6g}, after "
            f"{bracket.points:,} points a part: a gap of {bracket.gap:.2g}, not {problem.tolerance:g}. "
            "Raise `bounds.max_cells` or `bounds.tolerance`. With discrete parts the bound may jump at this very "
            "level; then the gap never closes."
        )


def _tvar_bounds(problem: Problem, split: SplitLoss) -> Json:
    """TVaR is subadditive and adds up under comonotonicity, so its worst case is the sum of the parts'."""
    found: Json = {"best": None, "worst": None, "converged": None}
    if all(tail.of_gains for tail in split.meanless):
        found["worst"] = problem.constant + math.fsum(part.tvar(problem.level) for part in problem.parts)
    if split.meanless:
        causes = listing(dict.fromkeys(" with ".join(tail.risks) for tail in split.meanless))
        missing = "best or worst" if found["worst"] is None else "best"
        notices.warn(f"there is no {missing} TVaR: the mean is infinite, because of the tail of {causes}.")
        return found
    best = best_tvar(problem)
    if not best.converged:
        notices.warn(
            f"the best TVaR moved by {best.change:.2g} of itself at its last refinement. Raise `bounds.max_cells`."
        )
    return found | {"best": min(best.value, found["worst"]), "converged": best.converged}
