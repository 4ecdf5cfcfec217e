"""A table's named columns, as numbers, dates or text."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import chain
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from capmodel.data.cells import DASHES, MISSING, Cell, CellError, Grid, Row, folded, text_of, tidied
from capmodel.data.dates import Dates, read_dates
from capmodel.data.layout import SAMPLED_ROWS, is_value
from capmodel.data.numbers import proven_marks, read_numbers
from capmodel.errors import InputError, unknown
from capmodel.notices import warn
from capmodel.numerics import Array

_MONTH_WITH_POINT = re.compile(r"[01]?\d\.[12]\d{3}|[12]\d{3}\.[01]\d")
_WHOLE = re.compile(r"-?[1-9]\d{1,2}")
_UNNAMED_INDEX = ("", "__index_level_0__")  # as pandas saves its dates
_ENCODING = "The file is not UTF-8 and was read as Windows-1252. If it is in another code page, state `encoding`."


@dataclass(frozen=True)
class Reading:
    """What the user has settled about a file."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None  # "." or ","
    date_order: str | None = None
    header_row: int | None = None
    first_row: int | None = None
    last_row: int | None = None
    missing: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Table:
    file: str
    names: Sequence[str]
    cells: Callable[[int], Sequence[Cell] | Array]  # of a column, by position
    lines: Sequence[int] | NDArray[np.int64]  # of each row, in the file
    origin: object = field(default_factory=object)  # equal for two readings of the same rows
    reading: Reading = field(default_factory=Reading)
    top: Grid = field(default_factory=lambda: Grid([], []))  # the file's first rows, titles included
    header_line: int | None = None
    short_rows: Sequence[tuple[int, int]] = ()  # each row that stops early, and its number of cells
    whole_rows: Sequence[Row] = ()  # where the cells are held so, since that is the fast way through a wide table
    assumed_encoding: bool = False

    def error(self, message: str, row: int | None = None) -> InputError:
        return InputError(message, file=self.file, line=None if row is None else int(self.lines[row]))

    def has(self, column: str) -> bool:
        return folded(column) in self._positions

    def texts(self, column: str) -> list[str]:
        return self.texts_at(self._position(column))

    def texts_at(self, position: int) -> list[str]:
        texts = ["" if cell != cell else text_of(cell) for cell in self.cells(position)]
        if self.assumed_encoding and (foreign := next((text for text in texts if not text.isascii()), None)):
            warn(f"{self.file}: check the letters of {foreign!r}. {_ENCODING}")
        return texts

    def categories(self, column: str) -> tuple[list[str], NDArray[np.int32]]:
        places: dict[str, int] = {}
        codes = np.array([places.setdefault(text, len(places)) for text in self.texts(column)], dtype=np.int32)
        return list(places), codes

    def only(self, rows: NDArray[np.intp]) -> "Table":
        """These rows, in rising order."""

        @cache
        def cells(position: int) -> Sequence[Cell] | Array:
            whole = self.cells(position)
            return whole[rows] if isinstance(whole, np.ndarray) else [whole[row] for row in rows.tolist()]

        lengths = dict(self.short_rows)
        short = [(new, lengths[old]) for new, old in enumerate(rows.tolist() if lengths else ()) if old in lengths]
        return replace(self, cells=cells, lines=np.asarray(self.lines)[rows], whole_rows=(), short_rows=short)

    def numbers(self, column: str, *, allow_missing: bool = False) -> Array:
        position = self._position(column)
        values, cells = self.block([position])[:, 0], self.cells(position)
        gaps = np.flatnonzero(np.isnan(values))
        if gaps.size and not allow_missing:
            shown = self.texts(column)[gaps[0]]
            fault = f"holds {shown!r}, but needs a number" if shown else "is empty, but needs a number"
            raise self.error(f"column {column!r} {fault} in every row. Fill it in.", gaps[0])
        if not isinstance(cells, np.ndarray):
            self._warn_of_doubts(column, cells, values)
        if self.header_line and not self.reading.last_row:
            self._check_for_total(column, values)
        return values

    def block(self, positions: Sequence[int]) -> Array:
        """Columns that share one decimal mark, with NaN where missing."""
        with self._located(positions):
            cells = self._across(positions)
            if isinstance(cells, np.ndarray):
                values = cells
            else:
                fallback = partial(self._likely_mark, cells)
                values = read_numbers(cells, self.reading.decimal, self.reading.missing, fallback)
            for index in np.flatnonzero(np.isinf(values))[:1]:
                raise CellError(index, ", which is not a finite number. Correct it.")
        if self.reading.missing:
            codes = [float(text) for text in self.reading.missing if re.fullmatch(r"-?\d+(\.\d+)?", text)]
            values[np.isin(values, codes)] = np.nan
        return values.reshape(-1, len(positions))

    def dates(self, column: str, *, allow_missing: bool = False) -> Dates:
        unnamed = [name for name in _UNNAMED_INDEX if name in self.names and not self.has(column)]
        position = self.names.index(unnamed[0]) if unnamed and folded(column) == "date" else self._position(column)
        if position not in self._dates:
            texts = ["" if cell != cell else text_of(cell) for cell in self.cells(position)]
            rows = [row for row, text in enumerate(texts) if tidied(text).lower() not in MISSING]
            dates = np.full(len(texts), np.datetime64("NaT", "D"))
            with self._located([position], rows):
                dates[rows] = read_dates([texts[row] for row in rows], self.reading.date_order)
            self._dates[position] = dates
        if not allow_missing:
            for row in np.flatnonzero(np.isnat(self._dates[position]))[:1]:
                raise self.error(f"column {column!r} has no date. Fill it in.", row)
        return self._dates[position].copy()

    def refuse_short_rows(self) -> None:
        """A cell that is left out moves those after it into the wrong columns."""
        for row, length in self.short_rows[:1]:
            message = f"this row has {length} cell(s), but the header has {len(self.names)}, and it starts"
            remedy = "Give it a cell for each column, even an empty one, or if the data end above it, state `last_row`."
            raise self.error(f"{message} with {text_of(self.cells(0)[row])[:60]!r}. {remedy}", row)

    def _across(self, positions: Sequence[int]) -> Sequence[Cell] | Array:
        """The cells of these columns, row after row."""
        if self.whole_rows and len(positions) > 1:
            return list(chain.from_iterable(map(itemgetter(*positions), self.whole_rows)))
        columns = [self.cells(position) for position in positions]
        if all(isinstance(column, np.ndarray) for column in columns):
            return np.column_stack(columns).ravel()
        return columns[0] if len(columns) == 1 else list(chain.from_iterable(zip(*columns, strict=True)))

    @cached_property
    def _dates(self) -> dict[int, Dates]:
        """Many risks may share a column of dates."""
        return {}

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            positions.setdefault(folded(name), []).append(position)
        return positions

    def _position(self, column: str) -> int:
        if not (near := self._positions.get(folded(column))):
            raise self._unknown_column(column)
        found = [position for position in near if self.names[position] == column] or near
        if len(found) > 1:
            raise InputError(f"two columns are named {column!r}. Rename one.", file=self.file, line=self.header_line)
        self.refuse_short_rows()
        return found[0]

    def _unknown_column(self, column: str) -> InputError:
        message = unknown("column", column, filter(None, self.names))
        for row, line in zip(self.top.rows, self.top.lines, strict=True):
            if folded(column) in (folded(text_of(cell)) for cell in row):
                held = ", ".join(map(repr, self.names[:6]))
                message = (
                    f"this row, which holds {held}, was taken as the header, but {column!r} is on line {line}. Remove "
                    f"any stray text, or state `header_row: {line}` and, to pass over rows below it, `first_row`."
                )
                break
        if self.assumed_encoding and not column.isascii():
            message += f" {_ENCODING}"
        elif len(self.names) == 1 and folded(column) in folded(self.names[0]):
            message += " If the row holds several columns, state `delimiter`."
        return InputError(message, file=self.file, line=self.header_line)

    @contextmanager
    def _located(self, positions: Sequence[int], rows: Sequence[int] | None = None) -> Iterator[None]:
        try:
            yield
        except CellError as fault:
            rows = rows or range(len(self.lines))
            position, row = positions[fault.index % len(positions)], rows[fault.index // len(positions)]
            shown = text_of(self.cells(position)[row])[:80]
            message = f"column {self.names[position]!r} holds {shown!r}{fault.message}"
            if fault.message.startswith(", which is not") and self.header_line and row in (0, len(self.lines) - 1):
                message += f" If the row is not data, state `{'last_row' if row else 'first_row'}`."
            raise self.error(message, row) from None

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        rows = (row for row, line in zip(self.top.rows, self.top.lines, strict=True) if line > (self.header_line or 0))
        rows = (row for row in rows if any(map(is_value, row)))
        marks: set[str] = set()
        for column in zip(*rows, strict=False):
            # Only a column of numbers counts, and 03.2020 may be a month.
            texts = [cell for cell in column if isinstance(cell, str) and cell.strip()]
            if not all(_MONTH_WITH_POINT.fullmatch(text.strip()) for text in texts):
                try:
                    read_numbers(texts, None, self.reading.missing, lambda _: ".")
                except CellError:
                    continue
                marks |= proven_marks(texts)
        return marks

    def _likely_mark(self, cells: Sequence[Cell], doubtful: str) -> str | None:
        """The decimal mark, for cells that all read both ways."""
        if self._marks_elsewhere:
            return next(iter(self._marks_elsewhere)) if len(self._marks_elsewhere) == 1 else None
        # Nothing writes 950 beside 12.500 if that is twelve and a half.
        texts = [text_of(cell) for cell in cells]
        grouped = any(map(_WHOLE.fullmatch, texts)) and any(len(text) > 4 and text.endswith("0") for text in texts)
        if "," in doubtful:
            return "." if self.top.delimiter == "," and grouped else None
        plain = self.top.delimiter == "," or not self.top.rows or (self.top.delimiter == "" and not grouped)
        return "." if plain else None

    def _warn_of_doubts(self, column: str, cells: Sequence[Cell], values: Array) -> None:
        def doubt(row: int, message: str) -> None:
            warn(f"{self.file}:{self.lines[row]}: column {column!r} holds {text_of(cells[row])!r}{message}")

        dashes = DASHES - set(self.reading.missing)
        for row in [row for row in np.flatnonzero(np.isnan(values)).tolist() if text_of(cells[row]) in dashes][:1]:
            doubt(row, ", which is taken as missing. If it stands for zero, write 0; if not, list it under `missing`.")
        if any("%" in str(cell) for cell in cells[:SAMPLED_ROWS]):
            signed = np.array(["%" in str(cell) for cell in cells])
            for row in np.flatnonzero(~signed & (np.abs(values) > 0))[: int(signed.mean() > 0.5)]:
                doubt(row, " among percentages. It is read as it stands, so add any % that is missing.")

    def _check_for_total(self, column: str, values: Array) -> None:
        """One with no label. Among values of both signs it may be chance."""
        rest, last = values[:-1][np.abs(values[:-1]) > 0], len(values) - 1
        if len(rest) > 5 and abs(rest.sum() - values[last]) < 1e-6 * abs(values[last]):
            doubt = self.error(
                f"column {column!r} ends in the sum of the rows above. State `last_row: {self.lines[last - 1]}` to "
                f"leave it out, or `last_row: {self.lines[last]}` to keep it.",
                last,
            )
            if (rest > 0).all():
                raise doubt
            warn(str(doubt))
