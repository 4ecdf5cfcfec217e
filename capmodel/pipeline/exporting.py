"""export."""

import csv
import io
import math
import re
import time
from pathlib import Path

from capmodel.analysis.export import scenarios_around, table_of
from capmodel.capital.measures.base import measure_of
from capmodel.engine import columns
from capmodel.errors import InputError
from capmodel.numerics import Json
from capmodel.pipeline.arguments import AnyPath, as_workers
from capmodel.pipeline.stored_runs import loss_named, reported_model
from capmodel.report.text import csv_text
from capmodel.results.export import Export
from capmodel.results.record import to_json
from capmodel.store.files import write_bytes
from capmodel.store.folder import opened

_MOST_EXPORTED = 1_000_000


def export(
    run: AnyPath,
    out: AnyPath | None = None,
    *,
    count: int = 100,
    loss: float | None = None,
    entity: str | None = None,
    workers: int | None = None,
) -> Json:
    """Write the scenarios that rank nearest the VaR (the TVaR, where that is the measure) as CSV.

    Args:
        run: a simulated run.
        out: the file. By default it goes into the run.
        count: how many scenarios.
        loss: another loss on which to centre them.
        entity: the entity or the view by whose loss they are ranked. By default it is the total's.
        workers: how many threads.
    """
    if not 1 <= count <= _MOST_EXPORTED:
        raise InputError(f"the count must be from 1 to {_MOST_EXPORTED:,}, but is {count:,}.")
    if loss is not None and not math.isfinite(loss):
        raise InputError(f"the loss must be a finite number, but is {loss}.")
    started = time.perf_counter()
    with opened(Path(run)) as folder:
        stored = folder.run()
        if out is not None and Path(out).resolve().is_relative_to(stored.path.resolve()):
            raise InputError(f"{out} is inside the run. Choose a place outside it, or leave out --out.")
        model = reported_model(stored)
        named = model.total if entity is None else loss_named(model, entity)
        outcomes, column = stored.outcomes(as_workers(workers), model), columns.loss(named.name)
        centre = measure_of(named).of(outcomes.distribution(column)) if loss is None else loss
        scenarios = scenarios_around(outcomes, column, centre, count)
        header, rows = table_of(outcomes, scenarios)
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([list(map(csv_text, header)), *rows])
        name = "scr_scenarios.csv" if entity is None else f"scr_scenarios_{re.sub(r'[^A-Za-z0-9_-]', '_', entity)}.csv"
        if out is None:
            folder.add({name: text.getvalue().encode()}, "export", time.perf_counter() - started)
        else:
            write_bytes(Path(out), text.getvalue().encode())
    file, losses = str(stored.path / name if out is None else out), scenarios[column]
    ends = float(losses[0]), float(losses[-1])
    return to_json(
        Export(file=file, scenarios=len(losses), entity=entity, measure=named.measure, around=centre, losses=ends)
    )
