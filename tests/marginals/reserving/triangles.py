"""Invented triangles, and the forms in which people keep them."""

import numpy as np

from capmodel.data.table import read_table
from capmodel.declare import KeyedTable


def increments(origins=8, lags=8, slope=1, seed=1):
    """Over-dispersed Poisson increments, NaN in the future. An origin period is `slope` development periods."""
    means = 9000 * np.exp(-3 * np.arange(lags) / lags) * np.linspace(1, 1.5, origins)[:, None]
    values = np.random.default_rng(seed).gamma(means / 40, 40).round()
    diagonals = np.arange(lags) + slope * np.arange(origins)[:, None]
    return np.where(diagonals < slope * origins, values, np.nan)


def wide(values, origins=None, developments=None, future=""):
    origins, developments = origins or range(2001, 2001 + len(values)), developments or range(1, values.shape[1] + 1)
    rows = ([o, *(future if np.isnan(v) else v for v in row)] for o, row in zip(origins, values, strict=True))
    return csv([["origin", *developments], *rows])


def long(values, origin=lambda i: 2001 + i, development=lambda i, j: j + 1):
    cells = [[origin(i), development(i, j), values[i, j]] for i, j in np.argwhere(~np.isnan(values))]
    return csv(
        [["origin", "development", "value"], *(cells[k] for k in np.random.default_rng(0).permutation(len(cells)))]
    )


def csv(rows):
    return "\n".join(",".join(map(str, row)) for row in rows) + "\n"


def source(text, cumulative=False, **keys):
    return KeyedTable(read_table(text.encode(), "paid.csv"), {"cumulative": cumulative, **keys})
