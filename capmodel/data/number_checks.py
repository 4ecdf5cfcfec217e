"""Signs that a column of numbers, though it reads, does not mean what it says."""

from typing import TYPE_CHECKING

import numpy as np

from capmodel.data.cells import DASHES, rows_matching, text_of
from capmodel.data.layout.extent import SAMPLED_ROWS
from capmodel.data.values.missing_codes import suspects
from capmodel.notices import warn
from capmodel.numerics import Array

if TYPE_CHECKING:
    from capmodel.data.columns import Table


def check_column(table: "Table", position: int, values: Array) -> None:
    """Refuse or warn. `values` are the column's numbers."""
    _check_marks(table, position, values)
    if table.reading.missing != ():
        _check_for_codes(table, table.names[position], values)
    if table.header_line and not table.reading.last_row:
        _check_for_total(table, table.names[position], values)


def _check_marks(table: "Table", position: int, values: Array) -> None:
    cells = table.cells(position)

    def doubt(row: int, message: str) -> None:
        warn(str(table.error(f"column {table.names[position]!r} holds {text_of(cells[row])!r}{message}", row)))

    if (dashes := DASHES - set(table.reading.missing or ())) and np.isnan(values).any():
        for row in rows_matching(cells, "|".join(sorted(dashes)))[:1]:
            doubt(row, ", which is taken as missing. If it stands for zero, write 0; if not, list it under `missing`.")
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
    doubt = table.error(
        f"column {column!r} holds {text_of(worst.value)} in {worst.count:,} row(s), and otherwise {low:g} to {high:g}. "
        f"If that is a code for a missing value, state `missing: [{listed}]`; if it is real, `missing: []`.",
        worst.row,
    )
    if worst.far and worst.count > 1 and not table.reading.missing:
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
