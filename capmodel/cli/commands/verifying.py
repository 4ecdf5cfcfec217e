"""verify."""

from typing import Annotated

import typer

from capmodel import pipeline
from capmodel.cli import options
from capmodel.cli.command import Result
from capmodel.report.document import Line


def verify(
    folder: options.RunArgument,
    refit: Annotated[
        bool, typer.Option("--refit", help="Also fit again, from the run's copies of its inputs.")
    ] = False,
    workers: options.Workers = None,
) -> Result:
    """Check every hash, simulate again, and compare."""
    from capmodel.report.chapters.verification import findings

    found = pipeline.verify.typed(folder, refit=refit, workers=workers)
    verdict = f"{folder} is verified." if found.verified else f"{folder} is NOT verified."
    return Result(found, [Line(verdict, bold=True), *findings(found)], failures=found.failures, headline=verdict)
