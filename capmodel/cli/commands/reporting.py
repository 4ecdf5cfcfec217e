"""report and run."""

from pathlib import Path
from typing import Any

from capmodel import pipeline
from capmodel.cli import options
from capmodel.cli.command import Result, command
from capmodel.report.layout import line


def _summarised(summary: dict[str, Any], folder: Path) -> Result:
    from capmodel.report.terminal import summary_view

    return Result(summary, [summary_view(summary), line(f"Written to {folder}")], summary["checks"])


@command(order=40)
def report(folder: options.RunArgument, assignments: options.Set = None, workers: options.Workers = None) -> Result:
    """Give the SCR, the diversification benefit and tail probabilities."""
    return _summarised(pipeline.report(folder, overrides=options.overrides(assignments), workers=workers), folder)


@command(order=50)
def run(
    spec: options.SpecArgument,
    out: options.Out = None,
    assignments: options.Set = None,
    scenarios: options.Scenarios = None,
    seed: options.Seed = None,
    force: options.Force = False,
    workers: options.Workers = None,
) -> Result:
    """Fit, simulate and report in one go."""
    from capmodel.pipeline.arguments import run_path

    changes = options.overrides(assignments, scenarios, seed)
    return _summarised(pipeline.run(spec, out, overrides=changes, force=force, workers=workers), run_path(spec, out))
