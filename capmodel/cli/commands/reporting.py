"""report and run."""

from pathlib import Path
from typing import Annotated, Any

import typer

from capmodel import pipeline
from capmodel.cli import options
from capmodel.cli.command import Result, command
from capmodel.report.layout import line

Html = Annotated[bool, typer.Option("--html/--no-html", help="Write report.html.")]
Excel = Annotated[bool, typer.Option("--excel", help="Also write the tables to report.xlsx.")]


def _summarised(summary: dict[str, Any], folder: Path, html: bool, excel: bool) -> Result:
    from capmodel.report.terminal import summary_view

    written = ", ".join(["summary.json", *["report.html"] * html, *["report.xlsx"] * excel])
    headline = f"SCR {summary['scr']['value']}, standard error {summary['scr']['standard_error']}, in {folder}"
    return Result(
        summary, [summary_view(summary), line(f"Wrote {written} to {folder}")], summary["checks"], headline=headline
    )


@command(order=40)
def report(
    folder: options.RunArgument,
    assignments: options.Set = None,
    html: Html = True,
    excel: Excel = False,
    workers: options.Workers = None,
) -> Result:
    """Give the SCR, diversification and tail probabilities."""
    summary = pipeline.report(folder, overrides=options.overrides(assignments), html=html, excel=excel, workers=workers)
    return _summarised(summary, folder, html, excel)


@command(order=50)
def run(
    spec: options.SpecArgument,
    out: options.Out = None,
    assignments: options.Set = None,
    scenarios: options.Scenarios = None,
    seed: options.Seed = None,
    force: options.Force = False,
    html: Html = True,
    excel: Excel = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
) -> Result:
    """Fit, simulate and report in one go."""
    from capmodel.pipeline.arguments import run_path

    summary = pipeline.run(
        spec,
        out,
        overrides=options.overrides(assignments, scenarios, seed),
        force=force,
        html=html,
        excel=excel,
        workers=workers,
        scheduler=scheduler,
        resume=resume,
    )
    return _summarised(summary, run_path(spec, out), html, excel)
