"""Simulate, fit, recover, for the estimators and ties that tests/marginals and tests/calibration leave out."""

import numpy as np
import pytest
from scipy import special, stats

from capmodel import pipeline
from tests.net import plain
from tests.net.specs import Case

ROWS = 2000
AMOUNTS = [
    {"family": "lognormal", "mu": 1, "sigma": 0.8},
    {"family": "gamma", "shape": 3, "scale": 1},
    {"family": "weibull", "shape": 1.5, "scale": 4},
    {"family": "pareto", "shape": 4, "scale": 10},
    {"family": "gev", "xi": 0.1, "location": 5, "scale": 1},
    {"family": "student_t", "df": 4, "location": 5, "scale": 1},
]
LEVELS = np.array([0.5, 0.9, 0.99])


def fit(folder, spec, **columns):
    return pipeline.check(Case(spec, {"rows.csv": columns}).write(folder))


def assert_same_quantiles(marginal, truth, rows, levels=LEVELS):
    """A fit is at least as precise as the sample's own quantiles: this allows four of their standard errors."""
    step = 4 * np.sqrt(levels * (1 - levels) / rows)
    found = np.array([marginal.quantile(level) for level in levels])
    assert (plain.quantile(truth, levels - step, {}) <= found).all()
    assert (found <= plain.quantile(truth, levels + step, {})).all()


@pytest.mark.parametrize("ties", ["zeros", "limit", "rounding"])
@pytest.mark.parametrize("truth", AMOUNTS, ids=lambda truth: truth["family"])
def test_a_marginal_under_ties(truth, ties, tmp_path):
    truth = truth | ({"zeros": 0.4} if ties == "zeros" else {})
    values = plain.quantile(truth, np.random.default_rng(1).random(ROWS), {})
    marginal, limit = {"family": truth["family"], "data": {"file": "rows.csv", "column": "x"}}, np.inf
    if ties == "zeros":
        marginal["zeros"] = "fit"
    elif ties == "limit":
        marginal["data"]["censored"], limit = "capped", np.quantile(values, 0.95)
    else:
        values = (np.floor(values * 10) + 0.5) / 10
    model = fit(
        tmp_path, {"marginals": {"x": marginal}, "loss": "x"}, x=np.minimum(values, limit), capped=1 * (values > limit)
    )
    assert_same_quantiles(model.marginals["x"], truth, ROWS)


@pytest.mark.parametrize("zeros", [0, 0.6])
def test_a_spliced_tail(zeros, tmp_path):
    truth = {"family": "gpd", "xi": 0.3, "beta": 2, "zeros": zeros}
    marginal = {"family": "spliced", "threshold": 2, "data": {"file": "rows.csv", "column": "x"}}
    values = plain.quantile(truth, np.random.default_rng(2).random(ROWS), {})
    model = fit(tmp_path, {"marginals": {"x": marginal}, "loss": "x"}, x=values)
    assert_same_quantiles(model.marginals["x"], truth, ROWS)


@pytest.mark.parametrize("ties", ["untied", "zeros", "counts"])
@pytest.mark.parametrize(
    ("family", "estimate"), [("iman_conover", "spearman"), ("iman_conover", "kendall"), ("individuated_t", "spearman")]
)
def test_a_matrix(family, estimate, ties, tmp_path):
    rng = np.random.default_rng(3)
    z = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], ROWS)
    u, copula = special.ndtr(z), {"family": family}
    if family == "individuated_t":
        df = np.array([2, 8])
        u = special.stdtr(df, z * np.sqrt(df / stats.chi2.ppf(rng.random((ROWS, 1)), df)))
        copula["df"] = {"a": 2, "b": 8}
    values = {"untied": u, "zeros": np.maximum(u - 0.75, 0), "counts": stats.poisson.ppf(u, 0.8)}[ties]
    marginals = {risk: {"family": "empirical", "data": {"file": "rows.csv", "column": risk}} for risk in "ab"}
    spec = {"marginals": marginals, "copula": copula, "correlation": {"estimate": estimate}, "loss": "a + b"}
    model = fit(tmp_path, spec, a=values[:, 0], b=values[:, 1])
    # The standard error is about (1 - ρ²) / √n without ties, and up to twice that with them.
    assert model.copula.matrix[0, 1] == pytest.approx(
        0.6, abs=3 * (1.3 if ties == "untied" else 2) * 0.64 / np.sqrt(ROWS)
    )
