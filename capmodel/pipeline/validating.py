"""validate."""

import time
from pathlib import Path

from capmodel.analysis.validation.evidence import validation
from capmodel.engine.executors.workers import one_blas_thread
from capmodel.numerics import Json
from capmodel.pipeline.arguments import AnyPath, Overrides, as_overrides, as_workers
from capmodel.results.record import to_json
from capmodel.store.files import json_text
from capmodel.store.folder import opened


def validate(
    run: AnyPath, *, overrides: Overrides = (), workers: int | None = None, scheduler: str | None = None
) -> Json:
    """Test a fitted run's model against its data. Returns what it writes to validation.json."""
    started, changes, pool = time.perf_counter(), as_overrides(overrides), as_workers(workers, scheduler)
    with opened(Path(run)) as folder, one_blas_thread():
        stored = folder.run()
        model = stored.model_with(changes, ["validation"])
        found = to_json(validation(model, stored.spec(), pool))
        folder.add({"validation.json": json_text(found).encode()}, "validate", time.perf_counter() - started, changes)
    return found
