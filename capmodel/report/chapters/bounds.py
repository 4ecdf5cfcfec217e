"""What the VaR could be under any copula."""

from collections.abc import Iterator
from functools import partial

from capmodel.report import text
from capmodel.report.document import Chapter, Plot, Results, Table
from capmodel.report.plots import bars

ORDER = 75


def chapters(results: Results) -> Iterator[Chapter]:
    if not (bounds := results.bounds):
        return
    best, worst, model, tvar = bounds["best"], bounds["worst"], bounds["model"] or {}, bounds["tvar"] or {}
    kept = "each risk's own distribution" if bounds["by"] == "risk" else f"the dependence within each {bounds['by']}"
    lead = (
        f"Keeping only {kept}, the VaR at {text.level(bounds['level'])} could lie anywhere from "
        f"{results.amount(best['lower'])} to {results.amount(worst['upper'])}."
    )
    if model.get("position") is not None:
        lead += (
            f" The model's own lies {text.percent(model['position'], 0)} of the way from the best case to the worst."
        )
    spans = [
        ("VaR", best["lower"], worst["upper"], model.get("var")),
        ("TVaR", tvar.get("best"), tvar.get("worst"), model.get("tvar")),
    ]
    known = [span for span in spans if None not in span[1:3]]
    draw = partial(bars.ranges, rows=known, shown=results.amount, x_label=results.labelled("Loss"))
    plots = (
        [Plot("Range over all copulas", draw, "The dot is the model's own figure." * bool(model), 1.5)] if known else []
    )
    table = Table(
        results.labelled("Bounds"),
        [("Case", "text"), ("VaR", "amount"), ("At most", "amount"), ("TVaR", "amount")],
        [
            ["Best", best["lower"], best["upper"], tvar.get("best")],
            ["The model", model.get("var"), "", model.get("tvar")],
            ["Comonotonic", bounds["comonotonic"], "", tvar.get("worst")],
            ["Worst", worst["lower"], worst["upper"], tvar.get("worst")],
        ],
        "The rearrangement algorithm brackets the best and the worst VaR between two values.",
    )
    yield Chapter("Bounds", lead, [*plots, table, Table("Warnings", [("", "text")], [[w] for w in bounds["warnings"]])])
