"""A year of daily moves on the demo, against its `simulate`; and memory against the rows and the scenarios."""

import numpy as np

from benchmarks.timing import HERE, at_most, capmodel

DEMO = HERE.parent / "configs" / "composite.yaml"
# A day's standard deviation. Every risk moves every day, which is the most work.
DAILY = {
    "equity": 0.01,
    "property": 0.003,
    "spread": 0.015,
    "rates": 0.05,
    "inflation": 0.0003,
    "longevity": 0.001,
    "lapse": 0.002,
    "expenses": 0.001,
    "motor": 0.001,
    "household": 0.001,
    "storm": 0.1,
    "operational": 0.02,
}


def write_moves(path, days):
    """A random walk from base."""
    walk = np.cumsum(np.random.default_rng(1).standard_normal((days, len(DAILY))) * list(DAILY.values()), axis=0)
    dates = np.busday_offset("2026-10-01", np.arange(days))
    rows = [
        ["date", *DAILY],
        *([str(date), *(f"{move:.8f}" for move in row)] for date, row in zip(dates, walk, strict=True)),
    ]
    path.write_text("".join(",".join(row) + "\n" for row in rows))
    return path


def measure(scratch):
    def stress(run, days):
        return capmodel("stress", run, "--moves", write_moves(scratch / "days.csv", days))

    run, longer = scratch / "run", scratch / "longer"
    capmodel("fit", DEMO, "--out", run)
    simulate, year = capmodel("simulate", run, "--force", repeats=3), stress(run, 250)
    detail = f"({year.seconds:.1f} s, {year.megabytes:.0f} MB)"
    yield at_most("`stress` on 250 days / `simulate` of the fitted demo", year.seconds / simulate.seconds, 10, detail)
    yield at_most("peak memory, 1,000 days / 250", stress(run, 1000).megabytes / year.megabytes, 1.3)
    capmodel("simulate", DEMO, "--out", longer, "--scenarios", "4e6")
    yield at_most("peak memory, four million scenarios / one", stress(longer, 250).megabytes / year.megabytes, 1.3)
