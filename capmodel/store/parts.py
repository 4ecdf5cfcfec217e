"""The Parquet datasets: one file of each for every part of the plan.

losses/ has the loss and its components, scenarios/ the risks, and derived/ the stand-alone losses and event flags.
"""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from capmodel.capital.distribution import Distribution
from capmodel.capital.outcomes import Outcomes
from capmodel.engine import columns as kinds
from capmodel.engine.columns import LOSS, Column
from capmodel.engine.executors.workers import Workers
from capmodel.engine.plan import BLOCK, Plan
from capmodel.engine.simulator import Scenarios, Simulator
from capmodel.errors import InputError
from capmodel.model import Model
from capmodel.store.files import file_sha256, replacing

DATASETS = ("losses", "scenarios", "derived")
_PARTS_WITH_FOOTERS_KEPT = 16
_SPARE_ROWS = 64


def part_name(dataset: str, part: int) -> str:
    return f"{dataset}/part-{part:06d}.parquet"


def _place(column: Column) -> tuple[str, str]:
    """The dataset that holds a column, and its name there."""
    if column.kind in ("loss", "component"):
        return "losses", column.name or "loss"
    return "derived", f"{column.kind}:{column.name}"


def _table(columns: Mapping[str, Any]) -> pa.Table:
    """Straight from the buffers: `pa.array` would import pandas to look at them."""
    arrays = [np.ascontiguousarray(values) for values in columns.values()]
    fields = [pa.field(name, pa.from_numpy_dtype(a.dtype), False) for name, a in zip(columns, arrays, strict=True)]
    views = [
        pa.Array.from_buffers(f.type, len(a), [None, pa.py_buffer(a)]) for f, a in zip(fields, arrays, strict=True)
    ]
    return pa.Table.from_arrays(views, schema=pa.schema(fields))


def _sealed(path: Path) -> str:
    """The file's hash, once it is on the disk: a power cut must not empty a run that has been committed."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
    return file_sha256(path)


def bytes_needed(model: Model, plan: Plan) -> int:
    """For each scenario, to within the margin that `store: tail` keeps."""
    tail = 0.6 if plan.tilt else min(4 * (1 - model.settings.report.level) + _SPARE_ROWS / BLOCK, 1)
    kept = {"all": 1, "tail": tail, "none": 0}[plan.store]
    derived = len(set(kinds.standalone_columns(model).values()) - {LOSS}) + len(model.settings.report.events) / 4
    losses = 2 + len(model.loss.components) + (plan.tilt is not None)
    return math.ceil(8 * (losses + derived + (derived > 0) + kept * (1 + len(model.risks))))


@dataclass(frozen=True)
class PartWriter:
    """Simulates a part and writes its files, a block at a time. It gives their hashes, by name."""

    folder: Path
    simulator: Simulator
    plan: Plan

    def __call__(self, part: int) -> dict[str, str]:
        writers: dict[str, pq.ParquetWriter] = {}
        with ExitStack() as stack:

            def write(dataset: str, columns: Mapping[str, Any]) -> None:
                table = _table(columns)
                if (name := part_name(dataset, part)) not in writers:
                    draft = stack.enter_context(replacing(self.folder / name))
                    # Random floats do not compress, and trying would cost more than simulating them.
                    writer = pq.ParquetWriter(
                        str(draft), table.schema, compression="none", use_dictionary=False, write_statistics=False
                    )
                    writers[name] = stack.enter_context(writer)
                writers[name].write_table(table)

            kept = [self._write_block(number, write) for number in self.plan.blocks_in(part)]
            if few := [block for block in kept if block]:  # a row group costs as much as thousands of rows
                write("scenarios", self._risk_columns(*map(np.hstack, zip(*few, strict=True))))
        return {name: _sealed(self.folder / name) for name in writers}

    def _write_block(self, number: int, write: Callable[[str, Mapping[str, Any]], None]) -> tuple[Any, Any] | None:
        """Gives back the numbers and risks of the scenarios to keep, if they are not all of them."""
        block = self.simulator.block(self.plan, number)
        datasets: dict[str, dict[str, Any]] = {}
        for column, values in block.columns.items():
            dataset, name = _place(column)
            stored = values.astype(np.int8) if column.kind in ("event", "given") else values
            datasets.setdefault(dataset, {"scenario": block.numbers})[name] = stored
        if block.weights is not None:
            datasets["losses"]["weight"] = block.weights
        for dataset, columns in datasets.items():
            write(dataset, columns)
        assert block.risks is not None
        if self.plan.store != "all":
            rows = self._kept_rows(block)
            return block.numbers[rows], block.risks.take(rows, axis=1)
        write("scenarios", self._risk_columns(block.numbers, block.risks))
        return None

    def _risk_columns(self, numbers: Any, risks: Any) -> dict[str, Any]:
        return {"scenario": numbers, **dict(zip(self.simulator.model.risks, risks, strict=True))}

    def _kept_rows(self, block: Scenarios) -> Any:
        """For `tail`, each block's largest losses: enough to hold the run's own tail, with a wide margin."""
        if self.plan.store == "none":
            return np.zeros(0, dtype=np.intp)
        share = 4 * (1 - self.simulator.model.settings.report.level) + _SPARE_ROWS / BLOCK
        (lowest,) = Distribution(block[LOSS], block.weights, BLOCK).var([1 - share])
        rows = np.flatnonzero(block[LOSS] >= lowest)
        # An atom, such as no claim at all, could otherwise bring in the whole block.
        return rows if (block[LOSS][rows] == lowest).sum() <= share * BLOCK else rows[block[LOSS][rows] > lowest]


class StoredOutcomes(Outcomes):
    """Risk values that were not stored are simulated again, so no figure depends on `store`."""

    def __init__(self, folder: Path, model: Model, plan: Plan, workers: Workers) -> None:
        super().__init__(model, plan, workers)
        self._folder = folder
        self._footers: dict[Path, pq.FileMetaData] = {}
        self._indices: dict[str, dict[str, int]] = {}

    def _read(self, dataset: str, part: int, names: Sequence[str]) -> dict[str, Any]:
        path = self._folder / part_name(dataset, part)
        # A wide file's footer takes longer to parse than a column does to read.
        with pq.ParquetFile(path, metadata=self._footers.get(path)) as file:
            if part < _PARTS_WITH_FOOTERS_KEPT and dataset != "scenarios":
                self._footers[path] = file.metadata
            if dataset not in self._indices:
                self._indices[dataset] = {name: index for index, name in enumerate(file.schema_arrow.names)}
            # `read(columns=...)` would take a dot in a name for a path into a nested column.
            indices = [self._indices[dataset][name] for name in dict.fromkeys(names)]
            table = file.reader.read_all(column_indices=indices, use_threads=False)
        return {name: _values(table.column(name)) for name in table.column_names}

    def _chunk(self, part: int, columns: Sequence[Column]) -> Scenarios:
        places = {column: _place(column) for column in columns}
        wanted = {} if self.plan.tilt is None else {"losses": ["weight"]}
        for dataset, name in places.values():
            wanted.setdefault(dataset, []).append(name)
        read = {dataset: self._read(dataset, part, names) for dataset, names in wanted.items()}
        found = {column: np.asarray(read[dataset][name], dtype=float) for column, (dataset, name) in places.items()}
        return Scenarios(
            self.plan.numbers_in(part), found, None if self.plan.tilt is None else read["losses"]["weight"]
        )

    def chunks(self, columns: Sequence[Column]) -> Iterator[Scenarios]:
        return (self._chunk(part, columns) for part in self.plan.parts)

    @cached_property
    def _loss_columns(self) -> list[Column]:
        return [LOSS, *map(kinds.component, self.model.loss.components)]

    def tail(self, lowest: float) -> Iterator[Scenarios]:
        return self.workers.threads(lambda part: self._tail_of(part, lowest), self.plan.parts)

    def _tail_of(self, part: int, lowest: float) -> Scenarios:
        chunk = self._chunk(part, self._loss_columns)
        tail = chunk.where(chunk[LOSS] >= lowest)
        stored = self._read("scenarios", part, ["scenario", *self.model.risks])
        rows = np.flatnonzero(np.isin(stored["scenario"], tail.numbers))
        if len(rows) == len(tail.numbers):
            risks = np.array([stored[risk][rows] for risk in self.model.risks])
        else:
            risks = np.hstack([self._again(number, tail) for number in np.unique(tail.numbers // BLOCK).tolist()])
        return Scenarios(tail.numbers, tail.columns, tail.weights, risks)

    def _again(self, number: int, wanted: Scenarios) -> Any:
        here = wanted.numbers // BLOCK == number
        block = self.simulator.block(self.plan, number, losses_only=True)
        slack = 1e-7 * np.median(np.abs(block[LOSS]))
        block = block.where(wanted.numbers[here] % BLOCK)
        if not np.allclose(block[LOSS], wanted[LOSS][here], rtol=1e-7, atol=slack):
            message = "simulating again does not give the stored losses. `capmodel verify` says what differs."
            raise InputError(message, file=str(self._folder))
        return block.risks


def _values(column: pa.ChunkedArray) -> Any:
    """Straight from the buffer, for the same reason as `_table`."""
    dtype = np.dtype({"double": "float64"}.get(str(column.type), str(column.type)))
    pieces = [np.frombuffer(c.buffers()[1], dtype, len(c), c.offset * dtype.itemsize) for c in column.chunks if len(c)]
    return pieces[0] if len(pieces) == 1 else np.concatenate([np.empty(0, dtype), *pieces])
