"""verify."""

from typing import Annotated, Any

import typer

from capmodel import pipeline
from capmodel.cli import options
from capmodel.cli.command import Result, command
from capmodel.report.layout import line


@command(order=95)
def verify(
    folder: options.RunArgument,
    refit: Annotated[
        bool, typer.Option("--refit", help="Also fit again, from the run's copies of its inputs.")
    ] = False,
    workers: options.Workers = None,
) -> Result:
    """Check every hash, simulate again, and compare."""
    result = pipeline.verify(folder, refit=refit, workers=workers)
    verdict = f"{folder} is verified." if result["verified"] else f"{folder} is NOT verified."
    view = [line(verdict, "bold"), *map(line, _findings(result) if result["verified"] else [])]
    return Result(result, view, failures=result["failures"], headline=verdict)


def _findings(result: dict[str, Any]) -> list[str]:
    findings, scenarios = [f"  All {result['files']:,} files have their recorded hashes."], result["scenarios"]
    if result["refitted"]:
        findings.append("  Fitting again gives the same model.")
    scr = result["scr"]
    if scenarios is None:
        return [*findings, "  It has no scenarios to simulate again."]
    closeness = (
        f"to rounding (at most {scenarios['largest_difference']:.1g})" if scenarios["differing"] else "bit for bit"
    )
    return [
        *findings,
        f"  Simulating again gives the same {scenarios['count']:,} losses, {closeness}.",
        f"  They give the SCR {scr['reproduced']:,.10g}{'' if scr['reported'] is None else ', as reported'}.",
    ]
