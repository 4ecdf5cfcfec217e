"""validate."""

from typing import Annotated

import typer

from capmodel import pipeline
from capmodel.cli import options
from capmodel.cli.command import Result
from capmodel.report.document import Line


def validate(
    folder: options.RunArgument,
    assignments: options.Set = None,
    seed: Annotated[str | None, typer.Option("--seed", metavar="N", help="Sets validation.seed.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> Result:
    """Test the copula, the correlations and the marginals against the data."""
    from capmodel.report.chapters.validation import screen

    changes = [*options.overrides(assignments), *([] if seed is None else [f"validation.seed={seed}"])]
    found = pipeline.validate.typed(folder, overrides=changes, workers=workers, scheduler=scheduler)
    return Result(found, [*screen(found), Line(f"Written to {folder / 'validation.json'}")])
