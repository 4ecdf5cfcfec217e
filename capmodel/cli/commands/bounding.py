"""bounds."""

from typing import Annotated

import typer

from capmodel import pipeline
from capmodel.cli import options
from capmodel.cli.command import Result
from capmodel.report.document import Line

By = Annotated[
    str | None,
    typer.Option("--by", metavar="PARTS", help="Sets bounds.by, such as risk or category.", show_default="auto"),
]
Entities = Annotated[
    list[str] | None,
    typer.Option("--entity", metavar="NAME", help="An entity or a view to bound. May be repeated.", show_default="all"),
]


def bounds(
    folder: options.RunArgument,
    by: By = None,
    entities: Entities = None,
    assignments: options.Set = None,
    workers: options.Workers = None,
) -> Result:
    """Give the best and the worst capital that any copula could produce."""
    from capmodel.report.chapters.bounds import bounds as chapter

    changes = [*options.overrides(assignments), *([] if by is None else [f"bounds.by={by}"])]
    found = pipeline.bounds.typed(folder, overrides=changes, entities=entities or None, workers=workers)
    return Result(found, [chapter(found), Line(f"Written to {folder / 'bounds.json'}")])
