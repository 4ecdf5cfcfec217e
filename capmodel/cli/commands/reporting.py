"""report and run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from capmodel import pipeline
from capmodel.cli import options
from capmodel.cli.command import Result
from capmodel.report.document import Line
from capmodel.report.text import joined

if TYPE_CHECKING:  # results bring NumPy, which --help must not wait for
    from capmodel.results.summary import Summary

Html = Annotated[bool, typer.Option("--html/--no-html", help="Write report.html.")]
Excel = Annotated[bool, typer.Option("--excel", help="Also write the tables to report.xlsx.")]


def _summarised(summary: "Summary", folder: Path, html: bool, excel: bool) -> Result:
    from capmodel.report.contents import summary_screen

    scr, written = (
        summary.total.scr,
        joined("summary.json", "report.html" if html else "", "report.xlsx" if excel else ""),
    )
    headline = joined(f"SCR {scr.value}, standard error {scr.standard_error}, in {folder}", scr.caveat, by="; caveat: ")
    screen = [*summary_screen(summary), Line(f"Wrote {written} to {folder}")]
    return Result(summary, screen, summary.total.checks, headline=headline)


def report(
    folder: options.RunArgument,
    assignments: options.Set = None,
    html: Html = True,
    excel: Excel = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> Result:
    """Give the SCR, diversification and tail probabilities."""
    changes = options.overrides(assignments)
    summary = pipeline.report.typed(
        folder, overrides=changes, html=html, excel=excel, workers=workers, scheduler=scheduler
    )
    return _summarised(summary, folder, html, excel)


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

    summary = pipeline.run.typed(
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
