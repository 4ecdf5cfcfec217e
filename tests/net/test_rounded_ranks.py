"""A rounded series keeps the textbook inversion of τ-b, until the bias of that would show beside the noise."""

import math

import numpy as np
import pytest
from scipy import stats


def fitted_and_textbook(fit_spec, tmp_path, rows, rho, step):
    x, y = np.random.default_rng(1).multivariate_normal([0, 0], [[1, rho], [rho, 1]], rows).T
    y = np.round(y / step) * step
    np.savetxt(tmp_path / "data.csv", np.column_stack([x, y]), delimiter=",", header="x,y", comments="")
    marginals = {name: {"family": "normal", "data": {"file": "data.csv", "column": name}} for name in "xy"}
    spec = {"marginals": marginals, "copula": {"family": "gaussian"}, "correlation": {"estimate": "kendall"}}
    fitted = fit_spec(spec | {"loss": "x + y"}).copula.matrix[0, 1]
    return fitted, math.sin(math.pi / 2 * stats.kendalltau(x, y).statistic)


def test_a_short_rounded_series_keeps_the_textbook_estimate(fit_spec, tmp_path):
    fitted, textbook = fitted_and_textbook(fit_spec, tmp_path, 200, 0.2, 0.4)
    assert fitted == pytest.approx(textbook, abs=1e-12)


def test_a_long_one_is_corrected(fit_spec, tmp_path):
    fitted, textbook = fitted_and_textbook(fit_spec, tmp_path, 40_000, 0.6, 0.55)
    assert abs(fitted - 0.6) < 3 * (1 - 0.6**2) / 200 < abs(textbook - 0.6)


def test_light_ties_are_allowed_for_under_strong_dependence(fit_spec, tmp_path):
    fitted, textbook = fitted_and_textbook(fit_spec, tmp_path, 5000, 0.97, 0.22)
    assert abs(fitted - 0.97) < 3.5 * (1 - 0.97**2) / math.sqrt(5000) < abs(textbook - 0.97)


def test_they_are_for_an_archimedean_copula_too(fit_spec, tmp_path):
    theta, (first, second) = 8, np.random.default_rng(1).exponential(size=(2, 5000))
    frailty = np.random.default_rng(2).gamma(1 / theta, size=5000)
    x, y = (np.round(stats.norm.ppf((1 + own / frailty) ** (-1 / theta)) / 0.22) * 0.22 for own in (first, second))
    np.savetxt(tmp_path / "data.csv", np.column_stack([x, y]), delimiter=",", header="x,y", comments="")
    marginals = {name: {"family": "normal", "data": {"file": "data.csv", "column": name}} for name in "xy"}
    copula = fit_spec(
        {"marginals": marginals, "copula": {"family": "clayton", "estimate": "kendall"}, "loss": "x"}
    ).copula
    assert abs(copula.kendall(0, 1) - 0.8) < 0.012 < stats.kendalltau(x, y).statistic - 0.8  # the error is about 0.004


def test_rounding_as_fine_as_the_dependence_is_tight_is_warned_of(fit_spec, tmp_path, warned):
    fitted, textbook = fitted_and_textbook(fit_spec, tmp_path, 2000, 0.99999, 0.02)
    assert fitted == pytest.approx(textbook, abs=1e-12)
    assert any("x/y are so closely dependent" in warning for warning in warned)
