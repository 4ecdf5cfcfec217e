"""A walk from one figure to another, as a waterfall with its table."""

from collections.abc import Sequence
from functools import partial

from capmodel.report.document import Plot, Results, Style, Table
from capmodel.report.plots import bars

Figure = tuple[str, float | None]
Step = tuple[str, float | None, float | None]  # a name, a change and its standard error


def bridge(results: Results, title: str, start: Figure, steps: Sequence[Step], end: Figure) -> list[Table | Plot]:
    walk = [(*start, True), *((name, change, False) for name, change, _ in steps), (*end, True)]
    known = [(name, amount, is_total) for name, amount, is_total in walk if amount is not None]
    rows = [[*start, ""], *([name, change, "" if error is None else error] for name, change, error in steps)]
    columns: list[tuple[str, Style]] = [("Step", "text"), ("Amount", "amount"), ("Standard error", "error")]
    if len(known) < len(walk):
        return [Table(results.labelled(title), columns, rows, total=[*end, ""])]
    draw = partial(
        bars.waterfall, steps=known, shown=results.amount, x_label=results.labelled("Capital"), as_bridge=True
    )
    table = Table(results.labelled("The steps"), columns, rows, total=[*end, ""])
    return [Plot(title, draw, height=bars.height_for(len(walk)), half=True), table]
