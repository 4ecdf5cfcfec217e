"""From stand-alone capital to the SCR."""

from collections.abc import Iterator
from functools import partial

from capmodel.report import text
from capmodel.report.document import Chapter, Plot, Results, Table, largest
from capmodel.report.plots import bars

ORDER = 20
_MOST_BARS = 12


def chapters(results: Results) -> Iterator[Chapter]:
    summary = results.summary
    benefits, standalone = summary["diversification"], summary["standalone"]
    views = [by for by in ("risk", "category", "component") if by == "risk" or len(standalone[f"by_{by}"]) > 1]
    table = Table(
        results.labelled("Diversification benefit"),
        [("Between", "text"), ("Undiversified", "amount"), ("Benefit", "amount"), ("Share", "percent")],
        [[_PLURALS[by], *(benefits[f"by_{by}"][key] for key in ("undiversified", "benefit", "ratio"))] for by in views],
    )
    lead = "Stand-alone capital is what a risk would need if every other stayed at its base value."
    by_risk = benefits["by_risk"]
    if by_risk["benefit"] is None:
        yield Chapter("Diversification", lead, [table])
        return
    lead += (
        f" Held apart, the risks would need {results.amount(by_risk['undiversified'])}. Held together they need "
        f"{results.amount(summary['scr']['value'])}"
    )
    less = "less" if by_risk["benefit"] >= 0 else "more"
    lead += "." if by_risk["ratio"] is None else f", which is {text.percent(abs(by_risk['ratio']))} {less}."
    steps = _steps(results, "category" in views and benefits["by_category"]["benefit"] is not None)
    draw = partial(bars.waterfall, steps=steps, shown=results.amount, x_label=results.labelled("Capital"))
    yield Chapter(
        "Diversification",
        lead,
        [Plot("From stand-alone capital to the SCR", draw, height=bars.height_for(len(steps))), table],
    )


_PLURALS = {"risk": "Risks", "category": "Categories", "component": "Components"}


def _steps(results: Results, through_categories: bool) -> list[tuple[str, float, bool]]:
    summary = results.summary
    by_risk, by_category = summary["diversification"]["by_risk"], summary["diversification"]["by_category"]
    steps = [(name, value, False) for name, value in largest(summary["standalone"]["by_risk"], _MOST_BARS)]
    if summary["basis"] == "zero" and round(summary["loss"]["at_base"], results.decimals):
        steps.append(("Loss at base", summary["loss"]["at_base"], False))
    steps.append(("Undiversified", by_risk["undiversified"], True))
    if through_categories:
        steps.append(("Benefit within categories", by_category["benefit"] - by_risk["benefit"], False))
        steps.append(("Benefit between categories", -by_category["benefit"], False))
    else:
        steps.append(("Diversification benefit", -by_risk["benefit"], False))
    return [*steps, ("SCR", summary["scr"]["value"], True)]
