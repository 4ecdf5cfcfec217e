"""Symmetric matrices with named rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from capmodel.data.table import Table
from capmodel.errors import InputError, Problem, unknown
from capmodel.numerics import Array

# What a spreadsheet's rounding may leave between an entry and its mirror image.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class NamedMatrix:
    names: tuple[str, ...]
    values: Array  # NaN where no entry is given


def symmetric_matrix(
    names: Sequence[str], values: Array, file: str | None = None, lines: Sequence[int] | None = None
) -> NamedMatrix:
    rows = lines or range(1, len(names) + 1)
    if repeated := [name for index, name in enumerate(names) if name in names[:index]]:
        raise InputError(f"{repeated[0]!r} names two rows of the matrix. Remove one.", file=file)
    slips = np.argwhere(np.triu(np.abs(values - values.T) > _ROUNDING))[:10]
    if len(slips):
        raise InputError(
            Problem(
                f"{names[i]}/{names[j]} is {values[i, j]:g} (row {rows[i]}) but {names[j]}/{names[i]} is "
                f"{values[j, i]:g} (row {rows[j]}). The matrix must be symmetric.",
                file=file,
                line=lines[j] if lines else None,
            )
            for i, j in slips
        )
    return NamedMatrix(tuple(names), (np.fmin(values, values.T) + np.fmax(values, values.T)) / 2)


def correlation_matrix(
    names: Sequence[str], values: Array, file: str | None = None, lines: Sequence[int] | None = None
) -> NamedMatrix:
    matrix = symmetric_matrix(names, values, file, lines)
    diagonal = np.eye(len(names), dtype=bool)
    for i, j in np.argwhere(np.where(diagonal, np.abs(values - 1), np.abs(values) - 1) > _ROUNDING)[:1]:
        rule = "The diagonal must be 1." if i == j else "A correlation lies between -1 and 1."
        raise InputError(
            f"{names[i]}/{names[j]} is {values[i, j]:g}. {rule}", file=file, line=lines[i] if lines else None
        )
    return NamedMatrix(matrix.names, np.where(diagonal, 1, np.clip(matrix.values, -1, 1)))


def _square(table: Table) -> tuple[list[str], Array]:
    names = table.texts(table.names[0])
    for column in table.names[1:]:
        if column not in names:
            raise table.error(f"a column has no row of its name: {unknown('row', column, names)}")
    return names, np.column_stack([table.numbers(name, allow_missing=True) for name in names])


def read_correlations(table: Table) -> NamedMatrix:
    return correlation_matrix(*_square(table), table.file, table.lines)


def read_weights(table: Table) -> NamedMatrix:
    matrix = symmetric_matrix(*_square(table), table.file, table.lines)
    for i, j in np.argwhere(matrix.values < 0)[:1]:
        raise table.error(f"{matrix.names[i]}/{matrix.names[j]} is negative. A weight is 0 or more.", i)
    return matrix


def read_marks(table: Table) -> NamedMatrix:
    matrix = symmetric_matrix(*_square(table), table.file, table.lines)
    for i, j in np.argwhere(~np.isin(np.nan_to_num(matrix.values), (0, 1)))[:1]:
        entry = f"{matrix.names[i]}/{matrix.names[j]} is {matrix.values[i, j]:g}"
        raise table.error(f"{entry}. Mark an entry to keep with 1, and one that may move with 0.", i)
    return matrix


def laid_over(matrix: NamedMatrix, risks: Sequence[str]) -> tuple[Array, list[str]]:
    """The entries in the order of `risks`, NaN where it has none, and its names that are not among them."""
    position = {name: index for index, name in enumerate(matrix.names)}
    rows = [position.get(risk, -1) for risk in risks]
    padded = np.pad(matrix.values, (0, 1), constant_values=np.nan)
    return padded[np.ix_(rows, rows)], [name for name in matrix.names if name not in set(risks)]
