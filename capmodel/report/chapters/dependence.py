"""The copula and its correlation matrix."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from capmodel.numerics import Json
from capmodel.report.document import Chapter, Plot, Results, Style, Table
from capmodel.report.plots.matrix import MOST_NAMED, heatmap
from capmodel.report.terminal_model import parameters_text, period_text

ORDER = 60
# A repair moves nearly every entry a little. One that moved less than this looks the same at two decimals.
_VISIBLE_CHANGE = 0.005
_MOST_MARKED = 150
_CORNERS = {"upper": "both high", "lower": "both low", "lower_upper": "low, high", "upper_lower": "high, low"}


def chapters(results: Results) -> Iterator[Chapter]:
    model = results.model
    if len(model["marginals"]) < 2:
        return
    copula, correlation = model["copula"], model["correlation"]
    parameters = parameters_text(copula["parameters"])
    lead = f"The risks are joined by the {copula['family']} copula{f', with {parameters}' if parameters else ''}."
    parts: list[Table | Plot] = []
    if correlation and "matrix" in correlation:
        repair = correlation.get("repair")
        if repair and repair["largest_moves"]:
            lead += (
                f" The correlations as given could not all hold at once (smallest eigenvalue "
                f"{repair['min_eigenvalue_before']:.3g}), so the nearest valid matrix is used. "
                f"No entry moved by more than {repair['max_change']:.3g}."
            )
        elif repair:
            lead += " The correlation matrix was valid as given."
        if correlation.get("margin"):
            lead += f" It includes a stated margin ({parameters_text(correlation['margin'])})."
        parts += _matrix_parts(correlation)
    yield Chapter("Dependence", lead, [*parts, _tail_dependence(results.summary)])


def _matrix_parts(correlation: Json) -> list[Table | Plot]:
    risks, matrix = correlation["risks"], np.array(correlation["matrix"])
    before = np.array(correlation.get("matrix_before_repair") or matrix)
    change = np.triu(np.abs(matrix - before))
    moved = np.argwhere(change >= min(_VISIBLE_CHANGE, change.max() / 2 or 1))
    moved = moved[np.argsort(-change[tuple(moved.T)], kind="stable")].tolist()
    notes = [f"One risk in {-(-len(risks) // MOST_NAMED)} is named."] * (len(risks) > MOST_NAMED)
    if moved:
        which = (
            f"The {_MOST_MARKED} entries that the repair moved most"
            if moved[_MOST_MARKED:]
            else "Entries that the repair moved"
        )
        notes.insert(0, f"{which} are framed, below the diagonal.")
    draw = partial(heatmap, risks=risks, matrix=matrix, marked=moved[:_MOST_MARKED])
    figures: list[tuple[str, Style]] = [(name, "decimal") for name in ("Before", "After", "Change")]
    position = {risk: index for index, risk in enumerate(risks)}
    return [
        Plot("Correlation matrix", draw, " ".join(notes), height=min(2 + 0.33 * len(risks), 7.6)),
        Table(
            "Correlation matrix",
            [("", "text"), *((risk, "decimal") for risk in risks)],
            [[risk, *row] for risk, row in zip(risks, correlation["matrix"], strict=True)],
            excel_only=True,
        ),
        Table(
            "Entries that the repair moved",
            [("Pair", "text"), *figures],
            [[f"{risks[i]} / {risks[j]}", before[i, j], matrix[i, j], matrix[i, j] - before[i, j]] for i, j in moved],
            f"Changes below {_VISIBLE_CHANGE} are in model.json.",
        ),
        Table(
            f"Correlations estimated from data ({correlation.get('estimate')})",
            [("Pair", "text"), ("Correlation", "decimal"), ("Observations", "count"), ("Period", "text")],
            [
                [
                    " / ".join(pair["risks"]),
                    matrix[tuple(map(position.get, pair["risks"]))],
                    pair["observations"],
                    period_text(pair),
                ]
                for pair in correlation.get("estimated", [])
            ],
        ),
    ]


def _tail_dependence(summary: Json) -> Table:
    pairs = summary["tail_dependence"]
    levels = [row["level"] for row in pairs[0]["joint_exceedance"]] if pairs else []

    def row(pair: Json) -> list[object]:
        chances = [entry["conditional"] for entry in pair["joint_exceedance"]]
        corner = max(_CORNERS, key=lambda name: round(chances[0][name] or 0, 9))
        return [
            " / ".join(pair["risks"]),
            pair["lower"],
            pair["upper"],
            _CORNERS[corner],
            *(c[corner] for c in chances),
        ]

    columns: list[tuple[str, Style]] = [
        ("Pair", "text"),
        ("Lower", "decimal"),
        ("Upper", "decimal"),
        ("Likeliest extreme", "text"),
    ]
    columns += [(f"1 in {1 / (1 - level):.0f}", "percent") for level in levels]
    note = "The percentages are the chance that one risk is that extreme, given that the other is."
    return Table("Tail dependence of the largest risks", columns, list(map(row, pairs)), note)
