"""bounds."""

import time
from collections.abc import Sequence
from pathlib import Path

from capmodel.analysis.bounds.dependence_bounds import dependence_bounds
from capmodel.engine.executors.workers import one_blas_thread
from capmodel.numerics import Json
from capmodel.pipeline.arguments import AnyPath, Overrides, as_overrides, as_workers
from capmodel.pipeline.stored_runs import loss_named, reported_model
from capmodel.results.record import to_json
from capmodel.store.files import json_text
from capmodel.store.folder import opened

_CHANGEABLE = ("bounds", "report.measure", "report.level", "report.basis", "entities", "views")


def bounds(
    run: AnyPath, *, overrides: Overrides = (), entities: Sequence[str] | None = None, workers: int | None = None
) -> Json:
    """The best and the worst VaR and TVaR over all copulas. Returns what it writes to bounds.json.

    `entities` names the entities and views to bound beside the total. By default it bounds them all.
    """
    started, stated, pool = time.perf_counter(), as_overrides(overrides), as_workers(workers)
    with opened(Path(run)) as folder, one_blas_thread():
        stored = folder.run()
        model = reported_model(stored, stated, _CHANGEABLE)
        names = [entities] if isinstance(entities, str) else entities
        asked = None if names is None else [loss_named(model, name).name for name in names]
        found = to_json(
            dependence_bounds(model, stored.outcomes(pool, model) if stored.simulated else None, pool, asked)
        )
        folder.add({"bounds.json": json_text(found).encode()}, "bounds", time.perf_counter() - started, stated)
    return found
