"""An analysis made at another level, basis or measure explains another SCR, so the report leaves it out."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from capmodel.report import text
from capmodel.report.inputs import Results
from capmodel.results.bounds import LossBounds
from capmodel.results.capital import LossSummary
from capmodel.results.comparison import ComparedRun
from capmodel.results.sensitivity import LossSensitivities, Sensitivities
from capmodel.results.stress import LossStresses

Loss = TypeVar("Loss")
_Defined = LossSummary | ComparedRun | LossSensitivities | LossBounds | LossStresses  # has a measure, level and basis


def current_analyses(results: Results) -> tuple[Results, list[str]]:
    """The results without outdated analyses, and a sentence for each of those."""
    summary, notes = results.summary, []
    now = _by_name(summary.total, summary.entities, summary.views)

    def is_outdated(file: str, command: str, then: Mapping[str, _Defined]) -> bool:
        for name, loss in then.items():
            if name in now and (made := _definition(loss)) != _definition(now[name]):
                notes.append(
                    f"{file} is for the {made}{name and f' of {name}'}, but this report is for "
                    f"the {_definition(now[name])}. Run capmodel {command} again."
                )
                return True
        return False

    if (old := results.comparison) is not None:
        compared = _by_name(old.total, old.entities, old.views)
        sides = {name: one.runs.new for name, one in compared.items() if one.runs.new and name in now}
        if is_outdated("comparison.json", "compare", sides):
            results = replace(results, comparison=None)
        elif _ratios_differ({name: side.solvency_ratio for name, side in sides.items()}, now):
            notes.append("comparison.json is for other own funds. Run capmodel compare again.")
            results = replace(results, comparison=None)
    if (found := results.validation) and (risk := found.parameter_risk) and risk.measure and risk.level and risk.basis:
        made, wanted = text.definition(risk.measure, risk.level, risk.basis), _definition(summary.total)
        if made != wanted:
            notes.append(
                f"The parameter risk in validation.json is of the {made}, but this report is for the {wanted}. "
                "Run capmodel validate again."
            )
            results = replace(results, validation=replace(found, parameter_risk=None))
    cases, ranges = results.sensitivity, results.bounds
    if cases and is_outdated("sensitivity.json", "sensitivity", _by_name(cases.total, cases.entities, cases.views)):
        results = replace(results, sensitivity=None)
    elif cases and _ratios_differ(_ratios(_by_name(cases.total, cases.entities, cases.views)), now):
        notes.append("The solvency ratios in sensitivity.json are for other own funds. Run capmodel sensitivity again.")
        results = replace(results, sensitivity=_without_ratios(cases))
    if ranges and is_outdated("bounds.json", "bounds", _by_name(ranges.total, ranges.entities, ranges.views)):
        results = replace(results, bounds=None)
    if (moved := results.stress) is not None:
        stressed = _by_name(moved.total, moved.entities, moved.views)
        other_funds = any(loss.base.own_funds != now[name].own_funds for name, loss in stressed.items())
        if is_outdated("stress.json", "stress", stressed):
            results = replace(results, stress=None)
        elif other_funds or _ratios_differ(_ratios(stressed), now):
            notes.append("stress.json is for other own funds. Run capmodel stress again.")
            results = replace(results, stress=None)
    return results, notes


def _ratios(losses: Mapping[str, LossSensitivities | LossStresses]) -> dict[str, float | None]:
    return {name: one.base.solvency_ratio for name, one in losses.items()}


def _ratios_differ(then: Mapping[str, float | None], now: Mapping[str, LossSummary]) -> bool:
    """They show a change in own funds, or in what is deducted from them."""
    pairs = ((ratio, now[name].solvency_ratio) for name, ratio in then.items())
    return any(text.defined(before) and not math.isclose(before, after, rel_tol=1e-4) for before, after in pairs)


def _without_ratios(cases: Sensitivities) -> Sensitivities:
    def without(loss: LossSensitivities) -> LossSensitivities:
        return replace(loss, sensitivities={n: replace(c, solvency_ratio=None) for n, c in loss.sensitivities.items()})

    entities, views = ({n: without(one) for n, one in (named or {}).items()} for named in (cases.entities, cases.views))
    return replace(cases, total=without(cases.total), entities=entities, views=views)


def _by_name(total: Loss, entities: Mapping[str, Loss] | None, views: Mapping[str, Loss] | None) -> dict[str, Loss]:
    return {"": total, **(entities or {}), **(views or {})}


def _definition(loss: _Defined) -> str:
    return text.definition(loss.measure, loss.level, loss.basis)
