"""report.html: one file that opens offline and prints."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from capmodel.report import text
from capmodel.report.chapters import chapters_of
from capmodel.report.document import Plot, Results, Style, Table
from capmodel.report.plots.canvas import data_address

# A longer table shows its first rows, and folds the rest away.
_MOST_OPEN_ROWS = 25
# Past this the page would be slow, and the JSON files or the workbook serve better.
_MOST_ROWS = 500


def _cell(value: Any, style: Style, decimals: int) -> str:
    if isinstance(value, str):
        return text.printable(value)
    if value is None:
        return text.UNDEFINED
    formats: dict[Style, Callable[[float], str]] = {
        "amount": partial(text.amount, decimals=decimals),
        "error": partial(text.amount, decimals=decimals + 1),
        "count": partial(text.amount, decimals=0),
        "decimal": partial(text.amount, decimals=3),
        "percent": text.percent,
        "probability": text.probability,
        "level": text.level,
    }
    shown = formats.get(style, text.number)(value)
    return shown.replace("-", "−", 1) if value < 0 else shown


def _rows(table: Table, rows: Sequence[Sequence[Any]], decimals: int) -> list[list[str]]:
    return [[_cell(value, table.style_at(i, j), decimals) for j, value in enumerate(row)] for i, row in enumerate(rows)]


def _fits_half(table: Table, rows: Sequence[Sequence[str]]) -> bool:
    """Whether it fits half the page with no row wrapping. A heading may take two lines."""
    headings = [name[: (len(name) + 3) // 2] if " " in name else name for name, _ in table.columns]
    width = sum(max(map(len, column)) + 2 for column in zip(headings, *rows, strict=True))
    return 1 < len(headings) < 5 and width <= 66


def render_html(results: Results) -> bytes:
    environment = Environment(
        loader=PackageLoader("capmodel.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["plot"] = lambda part: isinstance(part, Plot)
    environment.filters["printable"] = text.printable
    page = environment.get_template("report.html.jinja").render(
        results=results,
        summary=results.summary,
        chapters=chapters_of(results),
        text=text,
        drawn=data_address,
        shown=partial(_rows, decimals=results.decimals),
        fits_half=_fits_half,
        most_open=_MOST_OPEN_ROWS,
        most=_MOST_ROWS,
    )
    return page.encode()
