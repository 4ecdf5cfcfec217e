"""Write the data of configs/london_market.yaml. Usage: python sample_data/make_london_market.py"""

import numpy as np
from make import write


def windstorm():
    """An event table in the RMS layout, in millions."""
    rng = np.random.default_rng(1987)
    means = np.sort(rng.lognormal(2.2, 1.3, 300))[::-1]
    rates = rng.gamma(2, 1, len(means)) / np.sqrt(means + 5)
    rates *= 1.4 / rates.sum()
    rows = [
        [1001 + index, f"{rate:.6f}", f"{mean:.2f}", f"{0.3 * mean:.2f}", f"{0.2 * mean:.2f}", f"{8 * mean + 20:.0f}"]
        for index, (rate, mean) in enumerate(zip(rates, means, strict=True))
    ]
    write("synthetic_wind_elt.csv", ["EVENTID", "RATE", "PERSPVALUE", "STDDEVI", "STDDEVC", "EXPVALUE"], rows)


def earthquake():
    """A table of 10,000 years with Verisk's headers, and a column a line."""
    rng = np.random.default_rng(1906)
    years = np.repeat(np.arange(1, 10_001), rng.poisson(0.12, 10_000))
    losses, afloat = rng.lognormal(2.7, 1.35, len(years)), rng.beta(1.5, 6, len(years))
    rows = [
        [year, 110_001 + index, f"{loss * (1 - share):.2f}", f"{loss * share:.2f}"]
        for index, (year, loss, share) in enumerate(zip(years, losses, afloat, strict=True))
    ]
    write("synthetic_quake_ylt.csv", ["YearID", "EventID", "Property", "Marine"], rows)


def treaties():
    header = ["treaty", "type", "covers", "net_of", "attachment", "limit", "reinstatements", "reinstatement_rates"]
    rows = [
        ["cat_1", "xl", "wind; quake", "", 30, 40, 2, "100%; 50%", "100%", 8],
        ["cat_2", "xl", "wind; quake", "", 70, 80, 1, "100%", "100%", 6],
        ["cat_3", "xl", "wind; quake", "", 150, 200, 1, "100%", "85%", 4.5],
    ]
    write("synthetic_treaties.csv", [*header, "share", "premium"], rows)


def triangle():
    """Cumulative paid casualty claims, a row an accident year."""
    rng = np.random.default_rng(1993)
    pattern = np.array([0.1, 0.19, 0.2, 0.17, 0.13, 0.09, 0.06, 0.035, 0.018, 0.007])
    rows = []
    for age, origin in enumerate(range(2016, 2026)):
        paid = np.cumsum(rng.gamma(90 * 1.04**age * pattern / 0.2, 0.2))
        rows.append([origin, *(f"{value:.2f}" for value in paid[: 10 - age]), *[""] * age])
    write("synthetic_casualty_paid.csv", ["origin", *range(1, 11)], rows)


if __name__ == "__main__":
    windstorm()
    earthquake()
    treaties()
    triangle()
