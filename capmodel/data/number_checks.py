"""Signs that a column of numbers, though it reads, does not mean what it says."""

import re
from typing import TYPE_CHECKING

import numpy as np

from capmodel.data.cells import DASH_REMEDY, DASHES, rows_matching, text_of
from capmodel.data.layout.dated_rows import dated_span
from capmodel.data.layout.extent import SAMPLED_ROWS, is_date, is_value
from capmodel.data.values.missing_codes import suspects
from capmodel.notices import warn
from capmodel.numerics import Array

if TYPE_CHECKING:
    from capmodel.data.columns import Table

_BEFORE_MARK = re.compile(r"\d{4}|.*\d")  # the date in "2020 est." or "Dec 2020 (p)"


def check_column(table: "Table", position: int, values: Array) -> None:
    """Refuse or warn. `values` are the column's numbers."""
    _check_marks(table, position, values)
    if table.reading.missing != ():
        _check_for_codes(table, table.names[position], values)
    if table.header_line and not table.reading.last_row:
        _check_for_total(table, table.names[position], values)


def check_undated_rows(table: "Table", values: Array) -> None:
    """Refuse a history's `values` in rows above its first date or below its last. Warn if they may well be data."""
    if not table.header_line:
        return
    labels, lines = table.cells(0), table.lines
    dated = dated_span(labels)
    above, below = range(dated.start), range(dated.stop, len(lines))
    for key, rows, inner, outer in (("first_row", above, dated[0], 0), ("last_row", below, dated[-1], -1)):
        for row in () if getattr(table.reading, key) else rows:
            label = text_of(labels[row])
            if np.isnan(values[row]) or (label and is_value(label)):
                continue
            doubt = table.error(
                f"this row has {repr(label[:60]) if label else 'nothing'} where the others have a date. State "
                f"`{key}: {lines[inner]}` to leave out such rows, or `{key}: {lines[outer]}` to keep them as data.",
                row,
            )
            start, adjoins = _BEFORE_MARK.match(label), lines[row] - lines[inner] == row - inner
            if not (is_date(start[0]) if start else not label and adjoins):
                raise doubt
            warn(str(doubt))


def _check_marks(table: "Table", position: int, values: Array) -> None:
    cells = table.cells(position)

    def doubt(row: int, message: str) -> None:
        table.warn(f"column {table.names[position]!r} holds {text_of(cells[row])!r}{message}", row)

    if (dashes := DASHES - set(table.reading.missing or ())) and np.isnan(values).any():
        for row in rows_matching(cells, "|".join(sorted(dashes)))[:1]:
            doubt(row, f", which is taken as missing. {DASH_REMEDY}")
    if any("%" in str(cell) for cell in cells[:SAMPLED_ROWS]):
        signed = rows_matching(cells, ".*%.*")
        if 2 * len(signed) > len(values):
            for row in np.setdiff1d(np.flatnonzero(np.abs(values) > 0), signed, assume_unique=True)[:1]:
                doubt(row, " among percentages. It is read as it stands, so add any % that is missing.")


def _check_for_codes(table: "Table", column: str, values: Array) -> None:
    found, (low, high) = suspects(values)
    if not found:
        return
    worst = max(found, key=lambda suspect: (suspect.far, suspect.count))
    listed = ", ".join([*(table.reading.missing or ()), *(text_of(suspect.value) for suspect in found)])
    if_real = "empty the file's coded cells and state `missing: []`" if table.reading.missing else "`missing: []`"
    doubt = table.error(
        f"column {column!r} holds {text_of(worst.value)} in {worst.count:,} row(s), and otherwise {low:g} to {high:g}. "
        f"If that is a code for a missing value, state `missing: [{listed}]`; if it is real, {if_real}.",
        worst.row,
    )
    # Beside stated codes a positive one may be a limit on claims, and no key could then say that it is real.
    if any(one.far and one.count > 1 and (one.value < 0 or not table.reading.missing) for one in found):
        raise doubt
    warn(str(doubt))


def _check_for_total(table: "Table", column: str, values: Array) -> None:
    """One with no label. Among values of both signs it may be chance."""
    above, last = values[:-1], len(values) - 1
    if abs(np.nansum(above) - values[last]) < 1e-6 * abs(values[last]) and (np.abs(above) > 0).sum() > 5:
        doubt = table.error(
            f"column {column!r} ends in the sum of the rows above. State `last_row: {table.lines[last - 1]}` to "
            f"leave it out, or `last_row: {table.lines[last]}` to keep it.",
            last,
        )
        if not (above < 0).any():
            raise doubt
        warn(str(doubt))
