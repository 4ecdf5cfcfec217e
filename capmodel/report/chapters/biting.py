"""What the world looks like when the SCR is lost, and when own funds are."""

from collections.abc import Iterator
from functools import partial

from capmodel.report import text
from capmodel.report.document import Chapter, Plot, Results, Style, Table
from capmodel.report.plots import bars

ORDER = 35
_MOST_DOTS = 15


def chapters(results: Results) -> Iterator[Chapter]:
    summary = results.summary
    reverse = summary["reverse_stress"]
    scenarios = {"At the SCR": summary["biting_scenario"]}
    lead = "The biting scenario is the average of the scenarios whose loss is close to the SCR."
    if reverse and reverse["risks"]:
        scenarios["At own funds"] = reverse["risks"]
        lead += (
            f" The reverse stress test is the same at a loss of {results.amount(reverse['loss'])}, which uses up own "
            f"funds and is exceeded with probability {text.probability(reverse['probability'])}."
        )
    elif reverse and reverse["note"]:
        lead += f" Reverse stress test: {reverse['note']}"
    risks = sorted(
        summary["biting_scenario"], key=lambda risk: -abs(summary["allocation"]["by_risk"][risk]["var"] or 0)
    )
    names = risks[:_MOST_DOTS]
    series = {name: [scenario[risk]["percentile"] for risk in names] for name, scenario in scenarios.items()}
    note = f"The {len(names)} risks with the largest allocation." if len(risks) > len(names) else ""
    columns: list[tuple[str, Style]] = [("Risk", "text"), ("Base", "number")]
    for name in scenarios:
        columns += [(name, "number"), ("Percentile", "percent")]
    rows = [
        [
            risk,
            summary["biting_scenario"][risk]["base"],
            *(s[risk][key] for s in scenarios.values() for key in ("value", "percentile")),
        ]
        for risk in risks
    ]
    blend = (
        f"At these values the loss function gives {results.amount(summary['biting_scenario_loss'])}, and the VaR is "
        f"{results.amount(summary['loss']['var'])}. A wide gap means that the scenario blends different ways to lose."
    )
    draw = partial(bars.percentiles, names=names, series=series)
    plot = Plot("How far each risk moves", draw, note, bars.height_for(len(names)) + 0.25)
    yield Chapter("Biting scenario", lead, [plot, Table("Risk values", columns, rows, blend)])
