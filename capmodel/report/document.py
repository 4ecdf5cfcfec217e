"""A report as chapters of tables and plots. HTML and Excel are two renderings of this one thing."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from capmodel.numerics import Json
from capmodel.report import text

# How a column's cells are shown. A cell that is text is shown as text, whatever its column.
Style = Literal["text", "amount", "error", "number", "count", "percent", "probability", "level", "decimal"]


@dataclass(frozen=True)
class Results:
    """The JSON files of a run. Those of analyses that were not run are None."""

    summary: Json
    model: Json
    manifest: Json
    validation: Json | None = None
    bounds: Json | None = None
    sensitivity: Json | None = None
    comparison: Json | None = None

    @cached_property
    def decimals(self) -> int:
        """Amounts share their decimal places, so that columns line up."""
        return text.decimals_for(self.summary["scr"]["value"] or self.summary["loss"]["sd"])

    def amount(self, value: float | None) -> str:
        return text.amount(value, self.decimals)

    def labelled(self, quantity: str) -> str:
        return f"{quantity} ({self.summary['units']})" if self.summary["units"] else quantity


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[tuple[str, Style]]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    total: Sequence[Any] | None = None
    depths: Sequence[int] | None = None  # of each row, in a tree
    row_styles: Sequence[Style] | None = None  # for a list of unlike figures; they replace the last column's
    excel_only: bool = False

    def style_at(self, row: int, column: int) -> Style:
        return self.row_styles[row] if self.row_styles and column == len(self.columns) - 1 else self.columns[column][1]


def figure_list(title: str, figures: Iterable[tuple[str, Any, Style]], note: str = "") -> Table:
    names, values, styles = zip(*figures, strict=True)
    return Table(title, [("", "text"), ("", "number")], list(zip(names, values, strict=True)), note, row_styles=styles)


@dataclass(frozen=True)
class Plot:
    title: str
    draw: Callable[[Any], None]  # on a Matplotlib figure, and only if the report is rendered as HTML
    note: str = ""
    height: float = 3.0  # inches
    half: bool = False  # of the page's width


@dataclass(frozen=True)
class Chapter:
    title: str  # also names its sheet, so at most 31 characters
    lead: str
    parts: Sequence[Table | Plot]


def largest(values: Json, most: int) -> list[tuple[str, float]]:
    """The entries largest in size, with the rest summed under one name. Undefined ones are left out."""
    ranked = sorted(((k, v) for k, v in values.items() if v is not None), key=lambda item: -abs(item[1]))
    if len(ranked) <= most:
        return ranked
    return [*ranked[: most - 1], (f"{len(ranked) - most + 1} others", sum(value for _, value in ranked[most - 1 :]))]
