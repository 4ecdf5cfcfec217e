"""simulate."""

from collections.abc import Sequence
from pathlib import Path

from capmodel.engine.plan import Plan
from capmodel.engine.workers import Workers
from capmodel.errors import InputError
from capmodel.pipeline.arguments import AnyPath, Overrides, as_overrides, as_workers, run_path
from capmodel.pipeline.fitting import staged_fit
from capmodel.spec.overrides import Override
from capmodel.store.folder import opened
from capmodel.store.run import Run
from capmodel.store.writing import copy_model, write_scenarios


def simulate(
    source: AnyPath,
    out: AnyPath | None = None,
    *,
    overrides: Overrides = (),
    force: bool = False,
    workers: int | None = None,
) -> Run:
    """Simulate a fitted run folder; or fit a spec into `out`, and simulate that."""
    path, changes, pool = Path(source), as_overrides(overrides), as_workers(workers)
    if not path.is_dir():
        with staged_fit(path, run_path(path, out), changes, force) as staged:
            simulate_staged(staged, (), pool)
        return Run(run_path(path, out))
    if out is not None and Path(out).resolve() != path.resolve():
        raise InputError(f"{path} is a run folder, and is simulated where it is. --out goes with a spec.")
    with opened(path) as folder:
        run = folder.run()
        if run.simulated:
            folder.refuse_to_replace(force)
        with folder.staging() as stage:
            simulate_staged(copy_model(stage, run), changes, pool)
    return Run(path)


def simulate_staged(staged: Run, overrides: Sequence[Override], workers: Workers) -> Run:
    settings = staged.model_with(overrides, ["simulation"]).settings.simulation
    return write_scenarios(staged, Plan.of(settings), overrides, workers)
