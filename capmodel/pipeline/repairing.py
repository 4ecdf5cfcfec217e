"""repair."""

import csv
import io
from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np

from capmodel.correlation import repair as repairs
from capmodel.data.matrices import NamedMatrix, laid_over, read_correlations, read_marks, read_weights
from capmodel.data.table import Table, read_table
from capmodel.declare import Domain
from capmodel.errors import InputError, listing
from capmodel.notices import warn
from capmodel.numerics import Array
from capmodel.report.text import csv_text
from capmodel.spec.files import read_bytes
from capmodel.store.files import write_bytes


def repair(
    matrix: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    fixed: str | PathLike[str] | None = None,
    weights: str | PathLike[str] | None = None,
    min_eigenvalue: float = 0.0,
) -> repairs.Repair:
    """The nearest correlation matrix to that in a file. `out` receives it as a labelled CSV."""
    Domain(0, 1, includes_low=True).check("min_eigenvalue", min_eigenvalue)
    if out is not None and any(
        Path(out).resolve() == Path(given).resolve() for given in (matrix, fixed, weights) if given
    ):
        raise InputError(f"--out would overwrite the input {out}. Choose another file.")
    given = read_correlations(_table(matrix))
    if gaps := [f"{given.names[i]}/{given.names[j]}" for i, j in np.argwhere(np.triu(np.isnan(given.values)))]:
        raise InputError(f"no correlation is given for {listing(gaps)}. Fill each in.", file=str(matrix))

    def companion(path: str | PathLike[str], read: Callable[[Table], NamedMatrix]) -> Array:
        values, spare = laid_over(read(_table(path)), given.names)
        if spare:
            raise InputError(f"it names {listing(spare)}, but {matrix} does not. Use the same names.", file=str(path))
        return values

    result = repairs.repair(
        given.names,
        given.values,
        fixed=companion(fixed, read_marks) == 1 if fixed else None,
        weights=np.nan_to_num(companion(weights, read_weights), nan=1) if weights else None,
        floor=min_eigenvalue,
    )
    if result.moved:
        warn(result.describe())
    if out is not None:
        write_bytes(Path(out), _as_csv(result))
    return result


def _table(path: str | PathLike[str]) -> Table:
    return read_table(read_bytes(Path(path)), str(path))


def _as_csv(result: repairs.Repair) -> bytes:
    """With every digit, because rounding a repaired matrix makes it invalid again."""
    names, text = [csv_text(name) for name in result.risks], io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["name", *names])
    writer.writerows([name, *row] for name, row in zip(names, result.matrix.tolist(), strict=True))
    return text.getvalue().encode()
