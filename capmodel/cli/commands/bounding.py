"""bounds."""

from typing import Annotated

import typer

from capmodel.cli import options
from capmodel.cli.command import Result, command
from capmodel.report.layout import line

By = Annotated[str | None, typer.Option("--by", metavar="risk|category|component", help="Sets bounds.by.")]


@command(order=70)
def bounds(
    folder: options.RunArgument, by: By = None, assignments: options.Set = None, workers: options.Workers = None
) -> Result:
    """Give the best and the worst VaR that any copula could produce."""
    from capmodel.pipeline import bounding
    from capmodel.report.terminal_bounds import bounds_view

    changes = [*options.overrides(assignments), *([] if by is None else [f"bounds.by={by}"])]
    found = bounding.bounds(folder, overrides=changes, workers=workers)
    return Result(found, [bounds_view(found), line(f"Written to {folder / 'bounds.json'}")])
