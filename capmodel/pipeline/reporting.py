"""report, and the whole run."""

import time
from pathlib import Path

from capmodel.engine.workers import one_blas_thread
from capmodel.measures.outcomes import Outcomes
from capmodel.measures.summary import summarise
from capmodel.numerics import Json
from capmodel.pipeline.arguments import AnyPath, Overrides, as_overrides, as_workers, run_path
from capmodel.pipeline.fitting import staged_fit
from capmodel.pipeline.simulating import simulate_staged
from capmodel.store.files import json_text, plain
from capmodel.store.folder import opened, write_outputs

# Events are worked out with the scenarios, so they cannot change afterwards.
_CHANGEABLE = ("report.level", "report.basis", "report.own_funds", "report.thresholds", "checks")


def report(run: AnyPath, *, overrides: Overrides = (), workers: int | None = None) -> Json:
    """Summarise a simulated run. Returns what it writes to summary.json."""
    started, changes = time.perf_counter(), as_overrides(overrides)
    with opened(Path(run)) as folder:
        stored = folder.run()
        summary, files = _reports(stored.outcomes(as_workers(workers), stored.model_with(changes, _CHANGEABLE)))
        folder.add(files, "report", time.perf_counter() - started, changes)
    return summary


def run(
    spec: AnyPath,
    out: AnyPath | None = None,
    *,
    overrides: Overrides = (),
    force: bool = False,
    workers: int | None = None,
) -> Json:
    """Fit, simulate and report. Returns what it writes to summary.json."""
    pool = as_workers(workers)
    with staged_fit(Path(spec), run_path(spec, out), as_overrides(overrides), force) as fitted:
        staged = simulate_staged(fitted, (), pool)
        started = time.perf_counter()
        summary, files = _reports(staged.outcomes(pool))
        write_outputs(staged.path, staged, files, "report", time.perf_counter() - started)
    return summary


def _reports(outcomes: Outcomes) -> tuple[Json, dict[str, bytes]]:
    with one_blas_thread():
        summary = plain(summarise(outcomes))
    return summary, {"summary.json": json_text(summary).encode()}
