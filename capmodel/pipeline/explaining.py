"""sensitivity, compare and export."""

import csv
import io
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from capmodel import notices
from capmodel.analysis.change.comparison import comparison
from capmodel.analysis.export import scenarios_around
from capmodel.analysis.sensitivity.revaluation import sensitivities
from capmodel.calibration.sensitivities import fit_sensitivities
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.engine import columns
from capmodel.engine.executors.workers import Workers, one_blas_thread
from capmodel.errors import InputError
from capmodel.numerics import Json
from capmodel.pipeline.arguments import AnyPath, Overrides, as_overrides, as_workers
from capmodel.report.text import csv_text
from capmodel.results.record import plain
from capmodel.spec.overrides import Override
from capmodel.store.files import json_text, write_bytes
from capmodel.store.folder import opened
from capmodel.store.manifest import environment, replayed
from capmodel.store.run import Run
from capmodel.version import FORMAT

EXPORT = "scr_scenarios.csv"
_CHANGEABLE = ("report", "checks", "sensitivities")
_MOST_EXPORTED = 1_000_000


def sensitivity(
    run: AnyPath, *, overrides: Overrides = (), workers: int | None = None, scheduler: str | None = None
) -> Json:
    """Revalue a simulated run under each sensitivity. Returns what it writes to sensitivity.json."""
    started, stated = time.perf_counter(), as_overrides(overrides)
    with opened(Path(run)) as folder, notices.collected(pass_on=True) as warnings, one_blas_thread():
        stored = folder.run()
        changes = [*_as_reported(stored), *stated]
        outcomes = _outcomes(stored, changes, as_workers(workers, scheduler))
        _warn_of_other_versions(stored)
        named = fit_sensitivities(stored.spec(changes), stored.model, lambda more: stored.spec([*changes, *more]))
        result: Json = plain(sensitivities(outcomes, named) | {"warnings": warnings})
        files = {"sensitivity.json": json_text(result).encode()}
        folder.add(files, "sensitivity", time.perf_counter() - started, stated)
    return result


def compare(
    old: AnyPath, new: AnyPath, *, overrides: Overrides = (), workers: int | None = None, scheduler: str | None = None
) -> Json:
    """Explain the SCR's movement between two simulated runs. Returns what it writes to `new`/comparison.json."""
    started, stated, pool = time.perf_counter(), as_overrides(overrides), as_workers(workers, scheduler)
    with opened(Path(new)) as folder, notices.collected(pass_on=True) as warnings, one_blas_thread():
        before, after = Run(Path(old)), folder.run()  # the old run is not locked, as it may be in a read-only archive
        after.model_with(stated, ["checks"])
        old_outcomes = _outcomes(before, _as_reported(before), pool)
        new_outcomes = _outcomes(after, [*_as_reported(after), *stated], pool)
        _warn_of_other_versions(before, after)
        result: Json = plain(comparison(before, old_outcomes, after, new_outcomes) | {"warnings": warnings})
        folder.add({"comparison.json": json_text(result).encode()}, "compare", time.perf_counter() - started, stated)
    return result


def export(
    run: AnyPath, out: AnyPath | None = None, *, count: int = 100, loss: float | None = None, workers: int | None = None
) -> Json:
    """Write the scenarios that rank nearest the VaR, or `loss`, as CSV: to `out`, or else into the run."""
    if not 1 <= count <= _MOST_EXPORTED:
        raise InputError(f"the count must be from 1 to {_MOST_EXPORTED:,}, but is {count:,}.")
    if loss is not None and not np.isfinite(loss):
        raise InputError(f"the loss must be a finite number, but is {loss}.")
    started = time.perf_counter()
    with opened(Path(run)) as folder:
        stored = folder.run()
        if out is not None and Path(out).resolve().is_relative_to(stored.path.resolve()):
            raise InputError(f"{out} is inside the run. Choose a place outside it, or leave out --out.")
        outcomes = _outcomes(stored, _as_reported(stored), as_workers(workers))
        centre = outcomes.loss.var([outcomes.model.settings.report.level])[0] if loss is None else loss
        header, rows = _exported(outcomes, centre, count)
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([list(map(csv_text, header)), *rows])
        if out is None:
            folder.add({EXPORT: text.getvalue().encode()}, "export", time.perf_counter() - started)
        else:
            write_bytes(Path(out), text.getvalue().encode())
    file = str(stored.path / EXPORT if out is None else out)
    return {
        "format": FORMAT,
        "file": file,
        "scenarios": len(rows),
        "around": centre,
        "losses": [rows[0][1], rows[-1][1]],
    }


def _exported(outcomes: Outcomes, centre: float, count: int) -> tuple[list[str], list[list[float]]]:
    """The header, and a row a scenario from the smallest loss up."""
    model, rows = outcomes.model, list[list[float]]()
    for chunk in scenarios_around(outcomes, centre, count):
        assert chunk.risks is not None
        weights = np.ones(len(chunk.numbers)) if chunk.weights is None else chunk.weights
        components = (chunk[columns.component(name)] for name in model.loss.components)
        figures = np.array([chunk[columns.LOSS], weights, *components, *chunk.risks]).T.tolist()
        rows += ([number, *row] for number, row in zip(chunk.numbers.tolist(), figures, strict=True))
    header = ["scenario", "loss", "weight", *(f"loss:{name}" for name in model.loss.components), *model.risks]
    return header, sorted(rows, key=lambda row: row[1])


def _as_reported(run: Run) -> list[Override]:
    """What the last `report` changed, so that the SCR here is the one in summary.json."""
    return replayed([entry for entry in run.manifest["overrides"] if entry.get("command") == "report"])


def _outcomes(run: Run, overrides: Sequence[Override], workers: Workers) -> Outcomes:
    return run.outcomes(workers, run.model_with(overrides, _CHANGEABLE))


def _warn_of_other_versions(*runs: Run) -> None:
    for run in runs:
        then, now = run.manifest["simulation"]["versions"], environment()
        if others := [f"{name} {then.get(name)}" for name in ("capmodel", "numpy") if then.get(name) != now[name]]:
            notices.warn(
                f"{run.path} was simulated with {' and '.join(others)}. The changes hold only if today's versions "
                f"draw the same scenarios: check with `capmodel verify {run.path}`."
            )
