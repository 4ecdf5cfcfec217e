"""Write the sample data. Usage: python sample_data/make.py [macrodata.csv]

The argument is the file of that name in the statsmodels package. Without it only the synthetic files are written.
"""

import csv
import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def write(name, header, rows):
    with (HERE / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def month_end(year, month):
    return np.datetime64(f"{year}-{month:02d}") + 1 - np.timedelta64(1, "D")


def macro(source):
    with source.open() as file:
        rows = [
            [month_end(int(float(r["year"])), 3 * int(float(r["quarter"]))), r["tbilrate"], r["cpi"], r["unemp"]]
            for r in csv.DictReader(file)
        ]
    write("us_macro_quarterly.csv", ["date", "tbill_3m_pct", "cpi", "unemployment_pct"], rows)


def markets():
    """Monthly levels from a multivariate t with 5 df. Property starts late, and the spread misses a month."""
    rng = np.random.default_rng(2026)
    dates = [month_end(year, month) for year in range(1987, 2027) for month in range(1, 13)][:-3]
    correlation = [[1, 0.45, -0.55], [0.45, 1, -0.35], [-0.55, -0.35, 1]]
    shocks = rng.standard_normal((len(dates), 3)) @ np.linalg.cholesky(correlation).T
    shocks *= np.sqrt(3 / rng.chisquare(5, (len(dates), 1)))
    equity, property_, spread = (np.exp(np.cumsum(shocks * [0.048, 0.024, 0.07] + [0.005, 0.003, 0], axis=0))).T
    rows = [
        [date, f"{100 * e:.2f}", f"{100 * p:.2f}" if index >= 96 else "", f"{120 * s:.1f}" if index != 200 else ""]
        for index, (date, e, p, s) in enumerate(zip(dates, equity, property_, spread, strict=True))
    ]
    write("synthetic_markets.csv", ["date", "equity_index", "property_index", "credit_spread_bp"], rows)


def loss_ratios():
    rng = np.random.default_rng(1999)
    shocks = rng.standard_normal((40, 2)) @ np.linalg.cholesky([[1, 0.4], [0.4, 1]]).T
    ratios = np.exp(shocks * [0.08, 0.16]) * [0.72, 0.58]
    rows = [[month_end(1986 + index, 12), f"{m:.4f}", f"{h:.4f}"] for index, (m, h) in enumerate(ratios)]
    write("synthetic_loss_ratios.csv", ["date", "motor", "household"], rows)


if __name__ == "__main__":
    if sys.argv[1:]:
        macro(Path(sys.argv[1]))
    markets()
    loss_ratios()
