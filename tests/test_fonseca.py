"""The exercises of Fonseca's lecture, in configs/fonseca, against theory."""

import math

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy import integrate, special, stats

from capmodel import pipeline
from tests.support import ROOT


@pytest.fixture
def exercise(tmp_path):
    """Gives the summary, and every risk and component by name."""

    def run(name):
        summary = pipeline.run(ROOT / "configs" / "fonseca" / f"{name}.yaml", tmp_path / "run", html=False)
        tables = [pq.read_table(tmp_path / "run" / folder) for folder in ("scenarios", "losses")]
        return summary, {column: table[column].to_numpy() for table in tables for column in table.column_names}

    return run


def assert_estimates(statistic, expected, *columns):
    """Within 4.5 standard errors, which come from 25 batches."""
    values = [statistic(*batch) for batch in zip(*(np.array_split(one, 25) for one in columns), strict=True)]
    assert statistic(*columns) == pytest.approx(expected, abs=4.5 * stats.sem(values))


def assert_event(summary, expected):
    event = summary["events"]["joint"]
    assert event["probability"] == pytest.approx(expected, abs=4.5 * event["standard_error"])


def pearson(x, y):
    return np.corrcoef(x, y)[0, 1]


def kendall(x, y):
    return stats.kendalltau(x, y).statistic


def test_1_inversion(exercise):
    _, drawn = exercise("1_inversion")
    for name, mean, sd in [("x", 0, 1), ("y", 3, math.sqrt(3))]:
        assert_estimates(np.mean, mean, drawn[name])
        assert_estimates(np.std, sd, drawn[name])


def test_2_one_factor(exercise):
    _, drawn = exercise("2_one_factor")
    pair = drawn["first"], drawn["second"]
    assert_estimates(pearson, 0.3, *pair)
    assert_estimates(lambda x, y: stats.spearmanr(x, y).statistic, 6 / math.pi * math.asin(0.15), *pair)
    assert_estimates(kendall, 2 / math.pi * math.asin(0.3), *pair)


def test_3_merton(exercise):
    def both_default(market):
        return special.ndtr((special.ndtri(0.05) - 0.3**0.5 * market) / 0.7**0.5) ** 2 * stats.norm.pdf(market)

    correlation = (integrate.quad(both_default, -9, 9)[0] - 0.05**2) / (0.05 * 0.95)
    assert correlation == pytest.approx(0.0976, abs=5e-5)
    _, drawn = exercise("3_merton")
    assert_estimates(
        lambda count: (count.var() / (count.mean() * (1 - count.mean() / 3)) - 1) / 2, correlation, drawn["defaults"]
    )


def test_4_common_shocks(exercise):
    _, drawn = exercise("4_common_shocks")
    assert_estimates(pearson, 2 / math.sqrt(30), drawn["france"], drawn["germany"])


def test_5_clayton(exercise):
    summary, drawn = exercise("5_clayton")
    assert_estimates(kendall, 0.5, drawn["france"], drawn["germany"])
    assert_event(summary, (2 * 0.01**-2 - 1) ** -0.5 / 0.01)


def gumbel_cells(x, theta=1.82455853):
    powers = (-stats.gamma.logcdf(x, 3)) ** theta
    return np.diff(np.diff(np.exp(-(np.add.outer(powers, powers) ** (1 / theta))), axis=0), axis=1)


def gaussian_cells(x, rho=0.71434352):
    z = stats.norm.isf(stats.gamma.sf(np.maximum(x, 1e-3), 3))
    given = special.ndtr((z - rho * (z[1:] + z[:-1])[:, None] / 2) / math.sqrt(1 - rho**2))
    return np.diff(special.ndtr(z))[:, None] * np.diff(given, axis=1)


@pytest.mark.parametrize(("name", "cells"), [("6a_gumbel", gumbel_cells), ("6b_gaussian", gaussian_cells)])
def test_6_equal_correlation_and_unlike_tails(exercise, name, cells):
    """The theory is a sum over a fine grid, which has the 99% point as its 200th edge."""
    edges = stats.gamma.isf(0.01, 3) / 200 * np.arange(801)
    mass, x = cells(edges), (edges[1:] + edges[:-1]) / 2
    assert (x - 3) @ mass @ (x - 3) / 3 == pytest.approx(0.7, abs=1e-3)
    tvar = min(var + (mass * np.maximum(np.add.outer(x, x) - var, 0)).sum() / 0.01 for var in np.arange(15, 17, 0.1))
    summary, drawn = exercise(name)
    assert_estimates(pearson, 0.7, drawn["x1"], drawn["x2"])
    assert_event(summary, mass[200:, 200:].sum() / 0.01)
    excess = np.maximum(drawn["loss"] - summary["loss"]["var"], 0) / 0.01
    assert summary["loss"]["tvar"] == pytest.approx(tvar, abs=4.5 * stats.sem(excess))


def test_7_student(exercise):
    _, drawn = exercise("7_student")
    assert_estimates(kendall, 2 / math.pi * math.asin(0.7), drawn["u1"], drawn["u2"])
