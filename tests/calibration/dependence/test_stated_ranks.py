"""Stated rank correlations are those of the risks themselves, atoms and all."""

import numpy as np
import pytest
from scipy import special, stats

from capmodel.numerics.streams import RandomDraws
from tests.support import small_spec

SCENARIOS = 100_000
EVENT, COUNT = {"family": "bernoulli", "p": 0.2}, {"family": "poisson", "mean": 1.5}
SMOOTH = {"family": "normal", "mean": 0, "sd": 1}
MEASURES = {"kendall": stats.kendalltau, "spearman": stats.spearmanr}


def assert_delivered(model, measure, value, pair=(0, 1)):
    scores, marginals = model.copula.sample_scores(RandomDraws(1, 0, SCENARIOS)), list(model.marginals.values())
    found = MEASURES[measure](*(marginals[risk].from_scores(scores[:, risk]) for risk in pair)).statistic
    assert found == pytest.approx(value, abs=4 / np.sqrt(SCENARIOS))


@pytest.mark.parametrize(
    ("copula", "measure", "other", "value"),
    [
        ({"family": "gaussian"}, "kendall", COUNT, 0.5),
        ({"family": "gaussian"}, "spearman", SMOOTH, -0.6),
        ({"family": "t", "df": 2}, "spearman", EVENT, 0.0),
        ({"family": "individuated_t", "df": {"a": 2, "b": 9}}, "kendall", COUNT, 0.4),
        ({"family": "iman_conover"}, None, COUNT, 0.5),
    ],
)
def test_matrix_entries(fit_spec, copula, measure, other, value):
    correlation = {"default": value} | ({"measure": measure} if measure else {})
    model = fit_spec(small_spec(marginals={"a": EVENT, "b": other}, copula=copula, correlation=correlation))
    assert_delivered(model, measure or "spearman", value)
    assert not model.warnings


def test_spearman_of_two_events_is_pearsons(fit_spec):
    rare = {"family": "bernoulli", "p": 0.01}
    model = fit_spec(small_spec(marginals={"a": rare, "b": rare}, correlation={"default": 0.6, "measure": "spearman"}))
    assert model.copula.pair_cdf(0, 1, 0.01, 0.01) == pytest.approx(0.01**2 + 0.6 * 0.01 * 0.99, rel=1e-6)


@pytest.mark.parametrize(
    "copula",
    [
        {"family": "gumbel", "tau": 0.4},
        {"family": "frank", "tau": -0.3},
        {"family": "clayton", "tau": -0.3, "flip": ["a"]},
    ],
)
def test_an_archimedean_tau(fit_spec, copula):
    model = fit_spec(small_spec(marginals={"a": EVENT, "b": COUNT}, copula=copula, correlation=None))
    assert_delivered(model, "kendall", copula["tau"])


def test_nested_taus(fit_spec):
    copula = {"family": "nested", "generator": "gumbel", "tau": 0.2, "groups": {"x": {"risks": ["a", "b"], "tau": 0.6}}}
    marginals = {"a": COUNT, "b": COUNT, "c": EVENT}
    model = fit_spec(small_spec(marginals=marginals, copula=copula, correlation=None, loss="a + b + c"))
    assert_delivered(model, "kendall", 0.6)
    assert_delivered(model, "kendall", 0.2, (0, 2))


def test_a_risk_added_to_a_scenario_file(fit_spec, tmp_path):
    np.savetxt(tmp_path / "rows.csv", special.ndtri(np.linspace(0.001, 0.999, 400)), header="a", comments="")
    copula, correlation = {"family": "empirical", "file": "rows.csv"}, {"default": 0.5, "measure": "spearman"}
    model = fit_spec(small_spec(marginals={"a": COUNT, "b": EVENT}, copula=copula, correlation=correlation))
    assert_delivered(model, "spearman", 0.5)


@pytest.mark.parametrize(
    "sections",
    [
        {"correlation": {"default": 0.9, "measure": "kendall"}},
        {"copula": {"family": "frank", "tau": 0.9}, "correlation": None},
    ],
)
def test_an_entry_out_of_reach_becomes_the_nearest_and_the_warning_gives_the_range(fit_spec, sections):
    # Events of 20% and 50% overlap by at most 20%, so their correlation is within ±0.1 / √(0.16 × 0.25).
    model = fit_spec(small_spec(marginals={"a": EVENT, "b": {"family": "bernoulli", "p": 0.5}}, **sections))
    assert_delivered(model, "kendall", 0.5)
    assert any("-0.500" in warning and "to 0.500" in warning for warning in model.warnings)
