"""Why the SCR moved since the last run, and what would move it next."""

from collections.abc import Iterator
from functools import partial

from capmodel.numerics import Json
from capmodel.report import text
from capmodel.report.document import Chapter, Plot, Results, Table
from capmodel.report.plots import bars
from capmodel.report.steps import bridge

ORDER = 45
_MOST_BARS = 20


def chapters(results: Results) -> Iterator[Chapter]:
    if results.comparison:
        yield _comparison(results, results.comparison)
    if results.sensitivity:
        yield _sensitivities(results, results.sensitivity)


def _comparison(results: Results, comparison: Json) -> Chapter:
    steps = [(s["cause"].replace("_", " ").capitalize(), s["change"], s["standard_error"]) for s in comparison["steps"]]
    share = "" if comparison["relative_change"] is None else f" ({comparison['relative_change']:+.1%})"
    lead = (
        f"Since {comparison['runs']['old']['name']}, the SCR has moved from {results.amount(comparison['old'])} to "
        f"{results.amount(comparison['new'])}{share}. Each step changes one part, on the same random numbers."
    )
    lead += "".join(f" Check failed: {gate['what']}." for gate in comparison["checks"] if not gate["passed"])
    correlations_last = sorted(comparison["differences"], key=lambda entry: entry["section"] == "decimal")
    differences = Table(
        "What differs",
        [("Section", "text"), ("Item", "text"), ("Before", "text"), ("Now", "text")],
        [[d["section"], d["item"], d["old"] or "", d["new"] or ""] for d in correlations_last],
    )
    walk = bridge(results, "Movement of the SCR", ("Earlier SCR", comparison["old"]), steps, ("SCR", comparison["new"]))
    return Chapter("Analysis of change", lead, [*walk, differences])


def _sensitivities(results: Results, sensitivity: Json) -> Chapter:
    cases = sorted(sensitivity["sensitivities"].items(), key=lambda case: -abs(case[1]["change"] or 0))
    known = [(name, case["change"], case["standard_error"]) for name, case in cases if case["change"] is not None]
    rows = sorted(known[:_MOST_BARS], key=lambda row: -row[1])
    draw = partial(bars.changes, rows=rows, shown=results.amount, x_label=results.labelled("Change in the SCR"))
    table = Table(
        results.labelled("Sensitivities"),
        [
            ("Name", "text"),
            ("What changes", "text"),
            ("SCR", "amount"),
            ("Change", "amount"),
            ("Standard error", "error"),
            ("Relative", "percent"),
        ],
        [
            [name, c["description"], c["scr"], c["change"], c["standard_error"], c["relative_change"]]
            for name, c in cases
        ],
    )
    lead = (
        f"Each case changes some assumptions and keeps the random numbers. The base is the SCR at "
        f"{text.level(sensitivity['level'])}, {results.amount(sensitivity['base']['scr'])}."
    )
    plots = (
        [Plot("Change in the SCR", draw, "The lines are 95% intervals.", bars.height_for(len(rows)))] if rows else []
    )
    return Chapter("Sensitivities", lead, [*plots, table])
