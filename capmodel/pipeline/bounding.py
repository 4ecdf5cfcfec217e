"""bounds."""

import time
from pathlib import Path

from capmodel.analysis.bounds.dependence_bounds import dependence_bounds
from capmodel.engine.executors.workers import one_blas_thread
from capmodel.numerics import Json
from capmodel.pipeline.arguments import AnyPath, Overrides, as_overrides, as_workers
from capmodel.results.record import plain
from capmodel.store.files import json_text
from capmodel.store.folder import opened


def bounds(run: AnyPath, *, overrides: Overrides = (), workers: int | None = None) -> Json:
    """The best and the worst VaR and TVaR over all copulas. Returns what it writes to bounds.json."""
    started, changes, pool = time.perf_counter(), as_overrides(overrides), as_workers(workers)
    with opened(Path(run)) as folder, one_blas_thread():
        stored = folder.run()
        model = stored.model_with(changes, ("bounds", "report.level", "report.basis"))
        found: Json = plain(dependence_bounds(model, lambda: stored.outcomes(pool, model), simulated=stored.simulated))
        folder.add({"bounds.json": json_text(found).encode()}, "bounds", time.perf_counter() - started, changes)
    return found
