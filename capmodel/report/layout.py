"""The pieces of terminal output. All text passes through `line`, so none of it is read as markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from capmodel.report.text import printable


def line(text: object, style: str = "") -> Text:
    return Text(printable(text), style=style)


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Table:
    """The first columns hold text and may wrap. The rest hold figures, which are never cut short."""
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0), header_style="bold")
    for index, header in enumerate(headers):
        if index < text_columns:
            made.add_column(line(header), overflow="fold")
        else:
            made.add_column(line(f" {header}"), justify="right", no_wrap=True)
    for row in rows:
        made.add_row(*(line(cell if index < text_columns else f" {cell}") for index, cell in enumerate(row)))
    return made


def side_by_side(*parts: RenderableType) -> Table:
    grid = Table.grid(padding=(0, 4))
    grid.add_row(*parts)
    return grid
