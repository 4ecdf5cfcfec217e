"""Symmetric matrices with named rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from capmodel.data.cells import positions_of
from capmodel.data.matrix_forms import NamedMatrix as NamedMatrix
from capmodel.data.matrix_forms import read_entries
from capmodel.data.table import Table
from capmodel.errors import InputError, Problem
from capmodel.numerics import Array, Mask

# What a spreadsheet's rounding may leave between an entry and its mirror image.
_ROUNDING = 1e-9


def correlation_matrix(names: Sequence[str], values: Array) -> NamedMatrix:
    """A matrix that the spec writes out, checked for symmetry, range and diagonal."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{repeated[0]!r} names two rows of the matrix. Remove one.")
    return _correlations(NamedMatrix(names, values))


def read_correlations(table: Table) -> NamedMatrix:
    """From a square, a triangle or a list of pairs, in fractions or percent."""
    given = read_entries(table, ("correlation", "corr", "rho", "value"))
    values, diagonal = given.values, np.eye(len(given.names), dtype=bool)
    others = np.abs(np.nan_to_num(values[~diagonal]))
    # A diagonal of 100 means percent, unless the other entries are plainly fractions already.
    if set(values[diagonal & ~np.isnan(values)]) == {100} and not 0 < others.max(initial=0) <= 1:
        given = replace(given, values=(values / 100).round(15))
    return _correlations(given)


def read_weights(table: Table) -> NamedMatrix:
    """Each entry's weight in a repair."""
    given = read_entries(table, ("weight", "weights", "value"))
    _refuse(given, given.values < 0, "A weight is 0 or more.")
    return _symmetric(given)


def read_marks(table: Table) -> NamedMatrix:
    """1 for each entry that a repair must keep, and 0 for one that may move."""
    given = read_entries(table, ("fixed", "value"))
    rule = "Mark an entry to keep with 1, and one that may move with 0."
    _refuse(given, ~np.isin(np.nan_to_num(given.values), (0, 1)), rule)
    return _symmetric(given)


def _correlations(given: NamedMatrix) -> NamedMatrix:
    matrix, diagonal = _symmetric(given), np.eye(len(given.names), dtype=bool)
    _refuse(given, diagonal & (np.abs(given.values - 1) > _ROUNDING), "The diagonal must be 1.")
    rule = "A correlation lies between -1 and 1. A percentage needs its % sign."
    _refuse(given, np.abs(given.values) > 1 + _ROUNDING, rule)
    return replace(matrix, values=np.where(diagonal, 1, np.clip(matrix.values, -1, 1)))


def _symmetric(given: NamedMatrix) -> NamedMatrix:
    """An entry that is given on one side of the diagonal alone holds for both."""
    names, values, lines = given.names, given.values, given.lines
    rows = np.broadcast_to(np.arange(1, len(names) + 1)[:, None], values.shape) if lines is None else lines
    slips = np.argwhere(np.triu(np.abs(values - values.T) > _ROUNDING))[:10]
    if len(slips):
        padded = not (np.triu(values, 1).any() and np.tril(values, -1).any())
        remedy = " For a triangle, leave the other half empty, not 0." if padded and given.file else ""
        raise InputError(
            Problem(
                f"{names[i]}/{names[j]} is {values[i, j]:g} (row {rows[i, j]}) but {names[j]}/{names[i]} is "
                f"{values[j, i]:g} (row {rows[j, i]}). The matrix must be symmetric.{remedy}",
                file=given.file,
                line=None if lines is None else int(lines[j, i]),
            )
            for i, j in slips
        )
    return NamedMatrix(tuple(names), (np.fmin(values, values.T) + np.fmax(values, values.T)) / 2)


def _refuse(given: NamedMatrix, faulty: Mask, rule: str) -> None:
    for i, j in np.argwhere(faulty)[:1]:
        message = f"{given.names[i]}/{given.names[j]} is {given.values[i, j]:g}. {rule}"
        raise InputError(message, file=given.file, line=None if given.lines is None else int(given.lines[i, j]))


def laid_over(matrix: NamedMatrix, risks: Sequence[str]) -> tuple[Array, list[str]]:
    """The entries in the order of `risks`, NaN where it has none, and its names that are not among them."""
    rows = [-1 if row is None else row for row in positions_of(risks, matrix.names)]
    padded, used = np.pad(matrix.values, (0, 1), constant_values=np.nan), set(rows)
    return padded[np.ix_(rows, rows)], [name for row, name in enumerate(matrix.names) if row not in used]
