"""validate."""

from typing import Annotated

import typer

from capmodel.cli import options
from capmodel.cli.command import Result, command
from capmodel.report.layout import line


@command(order=70)
def validate(
    folder: options.RunArgument,
    assignments: options.Set = None,
    seed: Annotated[str | None, typer.Option("--seed", metavar="N", help="Sets validation.seed.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> Result:
    """Test the copula, the correlations and the marginals against the data."""
    from capmodel.pipeline import validating
    from capmodel.report.terminal_validation import validation_view

    changes = options.overrides(assignments) + [f"validation.seed={seed}"] * (seed is not None)
    found = validating.validate(folder, overrides=changes, workers=workers, scheduler=scheduler)
    return Result(found, [validation_view(found), line(f"Written to {folder / 'validation.json'}")])
