import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from tests.analysis.validation.support import data_spec, t_rows
from tests.support import normal_risks, small_spec


def joint_lower(rho, df, z):
    """By the t's conditional distribution, which the product does not use."""
    x = stats.t.ppf(z, df)

    def slice_at(s):
        return stats.t.pdf(s, df) * special.stdtr(
            df + 1, (x - rho * s) / math.sqrt((1 - rho**2) * (df + s * s) / (df + 1))
        )

    return integrate.quad(slice_at, -np.inf, x, epsabs=1e-13)[0]


def fall_then_rise(z, probability):
    return {"given": {"risk": "a", "below": z}, "then": {"risk": "b", "above": 1 - z}, "probability": probability}


@pytest.mark.parametrize(("copula", "df"), [({"family": "gaussian"}, 1e9), ({"family": "t", "df": 4}, 4)])
def test_an_experts_probability_is_hit(fit_spec, copula, df):
    model = fit_spec(small_spec(copula=copula, correlation={"conditional": [fall_then_rise(0.05, "40%")]}))
    assert joint_lower(-model.copula.matrix[0, 1], df, 0.05) / 0.05 == pytest.approx(0.4, abs=1e-6)
    assert model.to_json()["correlation"]["conditional"][0]["achieved"] == pytest.approx(0.4)


def test_unequal_percentiles_in_either_order(fit_spec):
    statement = {"given": {"risk": "b", "above": 0.99}, "then": {"risk": "a", "above": 0.8}, "probability": 0.7}
    rho = fit_spec(small_spec(correlation={"conditional": [statement]})).copula.matrix[0, 1]
    joint = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).cdf(special.ndtri([0.01, 0.2]))
    assert joint / 0.01 == pytest.approx(0.7, abs=1e-4)


def test_two_probabilities_give_df_too(fit_spec, refusal):
    statements = {"conditional": [fall_then_rise(z, joint_lower(0.5, 3, z) / z) for z in (0.1, 0.005)]}
    copula = fit_spec(small_spec(copula={"family": "t"}, correlation=statements)).copula
    assert (copula.df, copula.matrix[0, 1]) == pytest.approx((3, -0.5), rel=1e-4)
    assert "cannot all hold" in refusal(small_spec(correlation=statements))


def test_the_datas_tail_gives_back_its_copula_whatever_the_other_tail_does(fit_spec, tmp_path):
    rows = t_rows(40_000, 2, 0.6, 4)
    low = np.flatnonzero(rows[:, 0] < -0.5)
    low = low[rows[low, 1] < 0]
    rows[low, 1] = np.random.default_rng(1).permutation(rows[low, 1])
    match = {"side": "upper", "from": 0.7, "to": 0.99, "flip": ["b"]}
    model = fit_spec(data_spec(tmp_path, rows * [1, -1], copula={"family": "t"}, correlation={"tail_match": match}))
    # Over seeds the two have standard deviations near 0.015 and 0.7.
    assert model.copula.matrix[0, 1] == pytest.approx(-0.6, abs=0.05) and 2.5 < model.copula.df < 7
    assert model.to_json()["copula"]["free_parameters"] == 2


def test_one_level_is_matched_exactly(fit_spec, tmp_path):
    rows, match = t_rows(500, 2, 0.5, 5), {"side": "lower", "from": 0.1, "to": 0.1}
    copula = fit_spec(
        data_spec(tmp_path, rows, copula={"family": "t", "df": 7}, correlation={"tail_match": match})
    ).copula
    both = (stats.rankdata(rows, axis=0) <= 50).all(axis=1).mean()
    assert joint_lower(copula.matrix[0, 1], 7, 0.1) == pytest.approx(both, rel=1e-5)


@pytest.mark.parametrize(
    ("match", "message"),
    [
        ({"side": "upper", "from": 0.97, "to": 0.99}, "too few for a/b (100 rows)"),
        ({"side": "upper", "from": 0.1, "to": 0.2}, "upper half"),
        ({"side": "upper", "from": 0.8, "to": 0.9}, "put one under `flip`"),
        ({"side": "upper", "from": 0.8, "to": 0.9, "flip": ["c"]}, "tail_match.flip: unknown risk"),
    ],
)
def test_a_range_that_cannot_be_matched(refusal, tmp_path, match, message):
    assert message in refusal(data_spec(tmp_path, t_rows(100, 2, -0.95, 50), correlation={"tail_match": match}))


def test_impossible_and_doubled_statements(refusal):
    rarer = {"given": {"risk": "a", "below": 0.1}, "then": {"risk": "b", "below": 0.01}, "probability": 0.4}
    assert "between 0 and 0.1" in refusal(small_spec(correlation={"conditional": [rarer]}))
    doubled = {"conditional": [fall_then_rise(0.05, 0.4)], "pairs": [{"risks": ["b", "a"], "value": 0}]}
    assert "also under `pairs`" in refusal(small_spec(correlation=doubled))


def three(correlation):
    return small_spec(marginals=normal_risks("a", "b", "c"), loss="a + b + c", correlation=correlation)


def test_a_margin_follows_the_adverse_direction_and_spares_fixed_entries(fit_spec):
    pairs = [{"risks": ["a", "c"], "value": -0.1, "fixed": True}, {"risks": ["a", "b"], "value": -0.3}]
    matrix = fit_spec(three({"pairs": pairs, "default": 0.2, "margin": {"add": 0.1, "flip": ["a"]}})).copula.matrix
    assert matrix[np.triu_indices(3, 1)] == pytest.approx([-0.4, -0.1, 0.3])


def test_a_margin_comes_before_repair(fit_spec):
    model = fit_spec(three({"default": -0.4, "margin": -0.2}))
    assert model.to_json()["correlation"]["matrix_before_repair"][0][1] == pytest.approx(-0.6)
    assert model.copula.matrix[0, 1] == pytest.approx(-0.5)


def test_a_gaussian_can_take_a_t_copulas_joint_exceedance(fit_spec, refusal):
    correlation = {"default": 0.25, "margin": {"like_t": 4, "level": 0.99}}
    rho = fit_spec(small_spec(correlation=correlation)).copula.matrix[0, 1]
    assert joint_lower(rho, 1e9, 0.01) == pytest.approx(joint_lower(0.25, 4, 0.01), rel=1e-6)
    assert "is for a gaussian" in refusal(small_spec(copula={"family": "t", "df": 5}, correlation=correlation))
