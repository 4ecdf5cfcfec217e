"""simulate."""

from pathlib import Path
from typing import Annotated

import typer

from capmodel import pipeline
from capmodel.cli import options
from capmodel.cli.command import Result
from capmodel.report.document import Line
from capmodel.version import FORMAT


def simulate(
    source: Annotated[Path, typer.Argument(metavar="RUN_OR_SPEC", help="A fitted run folder, or a spec to fit first.")],
    out: options.Out = None,
    assignments: options.Set = None,
    scenarios: options.Scenarios = None,
    seed: options.Seed = None,
    force: options.Force = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
) -> Result:
    """Write scenarios and their losses to Parquet."""
    from capmodel.capital.gates import model_gates

    changes = options.overrides(assignments, scenarios, seed)
    run = pipeline.simulate(
        source, out, overrides=changes, force=force, workers=workers, scheduler=scheduler, resume=resume
    )
    plan = run.plan
    content = {"format": FORMAT, "run": str(run.path), "scenarios": plan.scenarios, "seed": plan.seed}
    done = Line(f"Wrote {plan.scenarios:,} scenarios, seed {plan.seed}, to {run.path}")
    return Result(content, [done], model_gates(run.model))
