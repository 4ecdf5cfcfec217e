"""Reserves and their errors, against the papers' formulas written out cell by cell, a GLM and simulation."""

import json

import numpy as np
import pytest
from scipy import stats

from capmodel.errors import InputError
from capmodel.marginals.base import MARGINALS, MarginalRequest
from tests.marginals.reserving.triangles import increments, source, wide

PAID = increments()


def fit(text, cumulative=False, **options):
    found = MARGINALS["reserve"].fit(MarginalRequest({"triangle": source(text, cumulative), **options}))
    return found.marginal, found.details.triangle


def textbook(paid):
    """The reserve, and the variances by origin and in total of Mack (1993) and of Merz and Wüthrich (2008)."""
    c, (rows, columns) = paid.cumsum(axis=1), paid.shape
    last, f, s, variances = (~np.isnan(c)).sum(axis=1) - 1, [], [], []
    for j in range(columns - 1):
        x, y = c[last > j, j], c[last > j, j + 1]
        f.append(y.sum() / x.sum())
        s.append(x.sum())
        x, y = x[x > 0], y[x > 0]
        if len(x) > 1:
            variances.append((x * (y / x - f[j]) ** 2).sum() / (len(x) - 1))
        else:
            variances.append(min(variances[-1] ** 2 / variances[-2], *variances[-2:]))
    q, u = np.array(variances) / np.square(f), [c[i, k] * np.prod(f[k:]) for i, k in enumerate(last)]
    mack, one_year, cross = np.zeros(rows), np.zeros(rows), np.zeros(2)
    for i, k in enumerate(last):
        if k < columns - 1:
            later = range(k, columns - 1)
            shared = sum(q[j] / s[j] for j in later)
            first = q[k] / s[k] + sum(c[last == j, j].sum() / c[last >= j, j].sum() * q[j] / s[j] for j in later[1:])
            mack[i] = u[i] ** 2 * (sum(q[j] / (c[i, k] * np.prod(f[k:j])) for j in later) + shared)
            one_year[i] = u[i] ** 2 * (q[k] / c[i, k] + first)
            cross += 2 * u[i] * sum(u[i + 1 :]) * np.array([shared, first])
    return sum(u) - np.nansum(paid), mack, one_year, cross + np.array([mack.sum(), one_year.sum()])


def awkward():
    paid = PAID.copy()
    paid[2, 0], paid[1, 4] = 0, -900
    return paid


@pytest.mark.parametrize("paid", [PAID, increments(12, 5), awkward()], ids=["square", "trapezoid", "zero and negative"])
def test_mack_and_merz_wuthrich(paid, warned):
    found, (reserve, mack, one_year, totals) = fit(wide(paid))[1], textbook(paid)
    assert (found.reserve, found.ultimate_error**2, found.one_year_error**2) == pytest.approx((reserve, *totals))
    assert [origin.ultimate_error**2 for origin in found.origins] == pytest.approx(mack)
    assert [origin.one_year_error**2 for origin in found.origins] == pytest.approx(one_year)
    assert np.nansum([origin.residuals[1] ** 2 for origin in found.origins[:-2]]) == pytest.approx(len(paid) - 3)
    assert not warned


def test_a_year_of_a_quarterly_triangle_is_four_diagonals():
    """Mack's model is simulated for four quarters, with the factors' own errors, and the reserve is set again."""
    paid, rng, count = increments(10, 10), np.random.default_rng(1), 20_000
    found = fit(wide(paid, range(1, 11), range(3, 31, 3)))[1]
    c, ages = np.repeat(paid.cumsum(axis=1)[None], count, axis=0), 9 - np.arange(10)
    for j in range(9):
        new, known = (ages <= j) & (j < ages + 4), j < ages + 4
        factor = rng.normal(found.factors[j], found.factor_errors[j], (count, 1))
        c[:, new, j + 1] = rng.normal(factor * c[:, new, j], found.sigmas[j] * np.sqrt(c[:, new, j]))
        c[:, ~known, j + 1] = c[:, ~known, j] * (c[:, known, j + 1].sum(1) / c[:, known, j].sum(1))[:, None]
    assert found.one_year_error == pytest.approx(c[:, :, -1].sum(axis=1).std(), rel=4 / np.sqrt(2 * count))
    assert fit(wide(paid))[1].one_year_error < 0.9 * found.one_year_error < found.ultimate_error


def test_a_ledger_with_no_row_where_nothing_was_paid():
    rows = "1,1,100 1,2,50 1,3,30 1,5,18 2,2,60 2,3,10 3,1,100 3,2,90 3,3,40 4,1,100 4,2,100 5,1,100"
    found = fit("origin,development,value\n" + rows.replace(" ", "\n"))[1]
    assert (*found.factors, found.reserve) == pytest.approx((2, 1.2, 1, 1.1, 258))
    assert found.sigmas[2:] == [0, 0]  # Mack's rule gives 0 after a flat column


def test_the_risk_is_a_shifted_lognormal_with_base_zero(tmp_path, run_spec):
    (tmp_path / "paid.csv").write_text(wide(PAID))
    marginal = {"family": "reserve", "triangle": {"file": "paid.csv", "cumulative": False}}
    summary = run_spec({"marginals": {"x": marginal}, "loss": "x", "simulation": {"scenarios": 20_000}})
    reserve, *_, (_, variance) = textbook(PAID)
    spread = 1 + variance / reserve**2
    exact = stats.lognorm.ppf(0.995, np.sqrt(np.log(spread)), -reserve, reserve / np.sqrt(spread))
    assert summary["standalone"]["by_risk"]["x"] == pytest.approx(exact)
    assert abs(summary["scr"]["value"] - exact) < 4 * summary["scr"]["standard_error"]
    saved = json.loads((tmp_path / "run" / "model.json").read_text())["marginals"]["x"]
    assert saved["triangle"]["reserve"] == pytest.approx(reserve) and saved["base"] == 0


def test_a_negative_reserve_is_normal():
    marginal, found = fit(wide(PAID * np.array([1, *[-0.02] * 7])), view="ultimate")
    assert found.reserve < 0 and marginal.quantile(0.995) == pytest.approx(stats.norm.ppf(0.995) * found.ultimate_error)


@pytest.mark.parametrize("method", [{}, {"method": "bootstrap", "replicates": 10_000}])
def test_a_triangle_with_no_noise_has_no_risk(method, warned):
    marginal, found = fit(wide(np.where(np.isnan(increments(4, 4)), np.nan, [80, 40, 20, 10])), **method)
    assert found.reserve == pytest.approx(110) and marginal.quantile(0.995) == 0 and "no reserve risk" in warned[0]


def test_a_tail_factor(warned):
    plain, certain = fit(wide(PAID))[1], fit(wide(PAID), tail=1.05)[1]
    assert certain.reserve == pytest.approx(plain.reserve + 0.05 * plain.ultimate) and "as certain" in warned[0]
    expected = np.hypot(1.05 * plain.ultimate_error, 0.02 * plain.ultimate)
    assert fit(wide(PAID), tail=1.05, tail_error=0.02)[1].ultimate_error == pytest.approx(expected)


def poisson_glm_error(paid):
    """The prediction error to ultimate of a log-linear model, fitted by iteratively reweighted least squares."""
    rows, columns = np.indices(paid.shape).reshape(2, -1)
    design, y = np.column_stack([np.eye(8)[rows], np.eye(8)[columns][:, 1:]]), paid.ravel()
    x, future, y = design[~np.isnan(y)], design[np.isnan(y)], y[~np.isnan(y)]
    beta = np.linalg.lstsq(x, np.log(y))[0]
    for _ in range(20):
        means = np.exp(x @ beta)
        beta += np.linalg.solve((x.T * means) @ x, x.T @ (y - means))
    dispersion, ahead = ((y - means) ** 2 / means).sum() / (len(y) - len(beta)), np.exp(future @ beta)
    return np.sqrt(dispersion * (ahead.sum() + ahead @ future @ np.linalg.solve((x.T * means) @ x, ahead @ future)))


@pytest.mark.parametrize("view", ["one_year", "ultimate"])
def test_the_bootstrap_has_its_models_analytic_error(view, warned):
    marginal, found = fit(wide(PAID), method="bootstrap", view=view, replicates=20_000)
    assert found.bootstrap.analytic_ultimate_error == pytest.approx(poisson_glm_error(PAID), rel=1e-6)
    mean, variance = marginal.moments()
    # Four standard errors of an sd from 20,000 replicates are 2%.
    assert np.sqrt(variance) == pytest.approx(getattr(found.bootstrap, f"analytic_{view}_error"), rel=0.025)
    assert abs(mean) < 0.01 * np.sqrt(variance) and found.one_year_error < found.ultimate_error and not warned


def test_an_unstable_bootstrap_is_refused():
    paid = PAID.copy()
    paid[:, 0], paid[3, 2] = [5, 1, 9, 2, 4, 1, 3, 60], 30_000
    with pytest.raises(InputError, match="not that of its own model"):
        fit(wide(paid), method="bootstrap", replicates=10_000)
