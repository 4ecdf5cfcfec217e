"""Symmetric matrices with named rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from capmodel.data.cells import positions_of
from capmodel.data.matrix_forms import Entries, Lines, read_entries
from capmodel.data.table import Table
from capmodel.errors import InputError, Problem
from capmodel.numerics import Array, Mask

# What a spreadsheet's rounding may leave between an entry and its mirror image.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class NamedMatrix:
    names: tuple[str, ...]
    values: Array  # NaN where no entry is given


def symmetric_matrix(
    names: Sequence[str], values: Array, file: str | None = None, lines: Lines | None = None
) -> NamedMatrix:
    """An entry that is given on one side of the diagonal alone holds for both."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{repeated[0]!r} names two rows of the matrix. Remove one.", file=file)
    rows = np.broadcast_to(np.arange(1, len(names) + 1)[:, None], values.shape) if lines is None else lines
    slips = np.argwhere(np.triu(np.abs(values - values.T) > _ROUNDING))[:10]
    if len(slips):
        padded = not (np.triu(values, 1).any() and np.tril(values, -1).any())
        remedy = " For a triangle, leave the other half empty, not 0." if padded and file else ""
        raise InputError(
            Problem(
                f"{names[i]}/{names[j]} is {values[i, j]:g} (row {rows[i, j]}) but {names[j]}/{names[i]} is "
                f"{values[j, i]:g} (row {rows[j, i]}). The matrix must be symmetric.{remedy}",
                file=file,
                line=None if lines is None else int(lines[j, i]),
            )
            for i, j in slips
        )
    return NamedMatrix(tuple(names), (np.fmin(values, values.T) + np.fmax(values, values.T)) / 2)


def correlation_matrix(
    names: Sequence[str], values: Array, file: str | None = None, lines: Lines | None = None
) -> NamedMatrix:
    """`values`, checked for symmetry, range and diagonal. `file` and `lines` place the errors."""
    matrix, entries = symmetric_matrix(names, values, file, lines), Entries(names, values, lines)
    diagonal = np.eye(len(names), dtype=bool)
    _refuse(entries, diagonal & (np.abs(values - 1) > _ROUNDING), "The diagonal must be 1.", file)
    rule = "A correlation lies between -1 and 1. A percentage needs its % sign."
    _refuse(entries, np.abs(values) > 1 + _ROUNDING, rule, file)
    return NamedMatrix(matrix.names, np.where(diagonal, 1, np.clip(matrix.values, -1, 1)))


def read_correlations(table: Table) -> NamedMatrix:
    """From a square, a triangle or a list of pairs, in fractions or percent."""
    entries = read_entries(table, ("correlation", "corr", "rho", "value"))
    values, diagonal = entries.values, np.eye(len(entries.names), dtype=bool)
    others = np.abs(np.nan_to_num(values[~diagonal]))
    # A diagonal of 100 means percent, unless the other entries are plainly fractions already.
    if set(values[diagonal & ~np.isnan(values)]) == {100} and not 0 < others.max(initial=0) <= 1:
        values = (values / 100).round(15)
    return correlation_matrix(entries.names, values, table.file, entries.lines)


def read_weights(table: Table) -> NamedMatrix:
    """Each entry's weight in a repair."""
    entries = read_entries(table, ("weight", "weights", "value"))
    _refuse(entries, entries.values < 0, "A weight is 0 or more.", table.file)
    return symmetric_matrix(entries.names, entries.values, table.file, entries.lines)


def read_marks(table: Table) -> NamedMatrix:
    """1 for each entry that a repair must keep, and 0 for one that may move."""
    entries = read_entries(table, ("fixed", "value"))
    rule = "Mark an entry to keep with 1, and one that may move with 0."
    _refuse(entries, ~np.isin(np.nan_to_num(entries.values), (0, 1)), rule, table.file)
    return symmetric_matrix(entries.names, entries.values, table.file, entries.lines)


def _refuse(entries: Entries, faulty: Mask, rule: str, file: str | None) -> None:
    for i, j in np.argwhere(faulty)[:1]:
        message = f"{entries.names[i]}/{entries.names[j]} is {entries.values[i, j]:g}. {rule}"
        raise InputError(message, file=file, line=None if entries.lines is None else int(entries.lines[i, j]))


def laid_over(matrix: NamedMatrix, risks: Sequence[str]) -> tuple[Array, list[str]]:
    """The entries in the order of `risks`, NaN where it has none, and its names that are not among them."""
    rows = [-1 if row is None else row for row in positions_of(risks, matrix.names)]
    padded, used = np.pad(matrix.values, (0, 1), constant_values=np.nan), set(rows)
    return padded[np.ix_(rows, rows)], [name for row, name in enumerate(matrix.names) if row not in used]
