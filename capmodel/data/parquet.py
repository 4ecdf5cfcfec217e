"""The columns of a Parquet file, each read when it is asked for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow
import pyarrow.parquet
from pyarrow import types

from capmodel import limits
from capmodel.data.cells import Cell, check_size
from capmodel.errors import InputError
from capmodel.numerics import Array


class ParquetColumns:
    def __init__(self, content: bytes, file: str) -> None:
        self._content, self._file = content, file
        with self._explained():
            self._source = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
            self.names: list[str] = self._source.schema_arrow.names
            self._kinds = self._source.schema_arrow.types
        facts = self._source.metadata
        self.length: int = facts.num_rows
        groups = [facts.row_group(index) for index in range(facts.num_row_groups)]
        check_size(file, self.length * facts.num_columns, facts.num_columns, limits.PARQUET_CELLS)
        if (size := sum(group.total_byte_size for group in groups)) > limits.PARQUET_BYTES:
            message = f"the file unpacks to {size:,} bytes, and the limit is {limits.PARQUET_BYTES:,}."
            raise InputError(f"{message} Keep only what the model reads.", file=file)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(f"this Parquet file cannot be read: {error}", file=self._file) from error

    def __call__(self, index: int) -> Sequence[Cell] | Array:
        name, kind = self.names[index], self._kinds[index]
        if types.is_nested(kind):
            raise InputError(f"column {name!r} holds {kind}, not single values. Flatten it.", file=self._file)
        with self._explained():
            if types.is_floating(kind) or types.is_decimal(kind) or types.is_integer(kind):
                return _numbers(self._source.read([name]).column(name))
            check_size(self._file, self.length, 1)
            # As a dictionary, a text that is repeated on every row is held once.
            source = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(self._content), read_dictionary=[name])
            return [text for chunk in source.read([name]).column(name).chunks for text in _texts(chunk)]


def _numbers(column: pyarrow.ChunkedArray) -> Array:
    if types.is_decimal(column.type) or types.is_float32(column.type):
        column = column.cast(pyarrow.string())  # through its digits, so that a stored 0.1 is the 0.1 of a CSV file
    return np.array(column.cast(pyarrow.float64(), safe=False).to_numpy(), dtype=float)


def _texts(chunk: pyarrow.Array) -> list[str]:
    if types.is_dictionary(chunk.type):
        texts = [*_texts(chunk.dictionary), ""]
        return [texts[code] for code in chunk.indices.cast(pyarrow.int64()).fill_null(-1).to_numpy()]
    if types.is_timestamp(chunk.type):
        chunk = chunk.cast(pyarrow.date32())  # the day in the column's own time zone
    return list(chunk.cast(pyarrow.large_string()).fill_null("").to_pylist())
