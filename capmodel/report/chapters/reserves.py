"""The chain ladder behind each reserve risk: its factors, its residuals, and its errors by origin."""

import math
from collections.abc import Iterator

from capmodel.report import text
from capmodel.report.document import Cell, Chapter, Column, Part, Plot, Table, figure_list
from capmodel.report.inputs import FittedModel
from capmodel.report.plots import bars
from capmodel.report.plots.marks import Axis, Panel, Points, Rule
from capmodel.report.text import Money
from capmodel.results.reserves import BootstrapEvidence, OriginEvidence, TriangleEvidence

_MOST_BARS = 15
_MOST_OPEN = 3  # triangles; the others' details are folded
_METHODS = {"mack": "Mack's model", "bootstrap": "the bootstrap"}
_VIEWS = {"one_year": "one year", "ultimate": "to ultimate"}


def reserves(model: FittedModel) -> Chapter | None:
    triangles = {risk: found for risk, one in model.marginals.items() if (found := one.evidence.details.triangle)}
    if not triangles:
        return None
    # A triangle is in its own units, which the loss function may scale.
    money = Money.around(min(filter(None, (text.size(one.reserve) for one in triangles.values())), default=0), None)
    columns = [Column("Risk", brief="Reserves"), Column("Method"), Column("View", brief="view"), *_figure_columns(True)]
    rows: list[list[Cell]] = [
        [risk, _METHODS.get(one.method, one.method), _VIEWS.get(one.view, one.view), *_figures(one)]
        for risk, one in triangles.items()
    ]
    parts: list[Part] = [Table("Reserves and their errors", columns, rows)]
    for place, (risk, triangle) in enumerate(sorted(triangles.items(), key=lambda item: -item[1].ultimate_error)):
        parts += _triangle(risk, triangle, money, folded=place >= _MOST_OPEN)
    lead = (
        "Each reserve is the chain ladder's, in the units of its triangle. An error is the root mean square error of "
        "prediction: of the next year's re-estimate (Merz and Wüthrich), or of the whole run-off (Mack)."
    )
    return Chapter("Reserves", lead, parts, money)


def _figure_columns(on_terminal: bool) -> list[Column]:
    def shown(title: str) -> Column:
        return Column(title, "amount", title.lower() if on_terminal else None)

    return [
        Column("Latest", "amount"),
        Column("Ultimate", "amount"),
        *map(shown, ("Reserve", "One-year error", "Ultimate error")),
    ]


def _figures(one: TriangleEvidence | OriginEvidence) -> list[Cell]:
    return [one.latest, one.ultimate, one.reserve, one.one_year_error, one.ultimate_error]


def _triangle(risk: str, triangle: TriangleEvidence, money: Money, *, folded: bool) -> Iterator[Part]:
    origins = triangle.origins
    latest = [one for one in origins if one.ultimate_error][-_MOST_BARS:]
    series = {"To ultimate": [o.ultimate_error for o in latest], "One year": [o.one_year_error for o in latest]}
    panels = [bars.grouped([one.origin for one in latest], series, money, "Error")] if latest else []
    yield Plot(f"{risk}: errors by origin", panels, folded=folded)
    yield Table(
        f"{risk}: by origin",
        [Column("Origin"), *_figure_columns(False)],
        [[one.origin, *_figures(one)] for one in origins],
        "The total's errors are not the origins' sums: the origins share their factors, and nothing else.",
        total=["Total", *_figures(triangle)],
        folded=folded,
    )
    yield _factors(risk, triangle, folded)
    note = "Mack's standardised residuals. A trend, or many beyond ±2, speaks against the chain ladder."
    yield Plot(f"{risk}: residuals", _residuals(triangle), note, folded=folded)
    if triangle.bootstrap:
        yield _bootstrap(risk, triangle.bootstrap)
    columns = [Column("Origin"), *(Column(label, "amount") for label in triangle.developments)]
    blanks: list[Cell] = [None] * len(triangle.developments)
    rows = [[one.origin, *one.cumulative, *blanks[len(one.cumulative) :]] for one in origins]
    yield Table(f"{risk}: the cumulative triangle", columns, rows, only="workbook")


def _factors(risk: str, triangle: TriangleEvidence, folded: bool) -> Table:
    labels = triangle.developments
    rows: list[list[Cell]] = [
        [f"{labels[lag]} to {labels[lag + 1]}", factor, triangle.factor_errors[lag], triangle.sigmas[lag]]
        for lag, factor in enumerate(triangle.factors)
    ]
    if triangle.tail != 1 or triangle.tail_error:
        rows.append(["Tail", triangle.tail, triangle.tail_error, None])
    columns = [Column("Development"), Column("Factor", "factor"), Column("Standard error", "factor")]
    return Table(f"{risk}: development factors", [*columns, Column("Sigma", "number")], rows, folded=folded)


def _residuals(triangle: TriangleEvidence) -> list[Panel]:
    cells = [
        (residual, place + 1, lag + 1, origin.first_diagonal + lag + 2)
        for place, origin in enumerate(triangle.origins)
        for lag, residual in enumerate(origin.residuals)
        if math.isfinite(residual)
    ]
    if not cells:
        return []
    residuals, *places = zip(*cells, strict=True)
    guides = [Rule(y=[0]), Rule(y=[-2, 2], dashed=True)]
    return [
        Panel(
            [*guides, Points(x, residuals, radius=2.5, opacity=0.7)],
            Axis(f"{name.capitalize()}, from 1"),
            title=f"By {name}",
        )
        for x, name in zip(places, ("origin", "development period", "calendar period"), strict=True)
    ]


def _bootstrap(risk: str, found: BootstrapEvidence) -> Table:
    return figure_list(
        f"{risk}: the bootstrap beside formulas",
        [
            ("Replicates", found.replicates, "count"),
            ("Dispersion", found.dispersion, "number"),
            ("Bias, taken off", found.bias, "amount"),
            ("Standard error of the 99.5% point", found.quantile_error, "amount"),
            ("Analytic one-year error", found.analytic_one_year_error, "amount"),
            ("Analytic ultimate error", found.analytic_ultimate_error, "amount"),
            ("Merz and Wüthrich's one-year error", found.mack_one_year_error, "amount"),
            ("Mack's ultimate error", found.mack_ultimate_error, "amount"),
        ],
    )
