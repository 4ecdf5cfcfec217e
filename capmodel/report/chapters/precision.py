"""How well the simulation knows the SCR."""

from collections.abc import Iterator
from functools import partial

from capmodel.report import text
from capmodel.report.document import Chapter, Plot, Results, Table
from capmodel.report.plots import losses

ORDER = 50


def chapters(results: Results) -> Iterator[Chapter]:
    summary = results.summary
    scr, curve = summary["scr"], summary["curves"]["convergence"]
    lead = f"With {summary['scenarios']:,} scenarios from the {summary['sampler']} sampler, "
    if scr["standard_error"] is None:
        lead += "there are too few in the tail to measure the SCR's error."
    else:
        share = f", or {text.percent(scr['standard_error'] / abs(scr['value']), 2)} of it" if scr["value"] else ""
        lead += f"the SCR's standard error is {text.number(scr['standard_error'], 2)}{share}."
    if summary["sampler"] != "random" and (worth := summary["sampling"]["equivalent_plain_scenarios"]):
        size = summary["sampling"]["effective_sample_size"]
        lead += f" Plain sampling would need {worth:,.0f} scenarios for that. The effective sample size is {size:,.0f}."
    draw = partial(losses.convergence, curve=curve, scr=scr, y_label=results.labelled("SCR"))
    rows = list(zip(curve["scenarios"], curve["scr"], strict=True))
    table = Table("The SCR as scenarios accumulate", [("Scenarios", "count"), ("SCR", "amount")], rows, excel_only=True)
    yield Chapter("Convergence", lead, [Plot(table.title, draw, height=2.6), table] if len(rows) > 1 else [table])
