"""From the `correlation` section to the copula's matrix."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support import normal_risks, small_spec

TRUTH = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])
SAMPLE = stats.multivariate_t(shape=TRUTH, df=4, seed=1).rvs(400)


@pytest.fixture
def with_data(tmp_path):
    """A spec in which a, b and c have data, and d has none."""
    np.savetxt(tmp_path / "sample.csv", SAMPLE, delimiter=",", header="a,b,c", comments="")
    risks = {name: {"family": "empirical", "data": {"file": "sample.csv", "column": name}} for name in "abc"}
    return lambda **sections: small_spec(marginals=risks | normal_risks("d"), loss="a + b + c + d", **sections)


def test_each_entry_comes_from_the_first_source_that_gives_it(fit_spec, with_data):
    correlation = {
        "pairs": [{"risks": ["b", "a"], "value": 0.5}],
        "risks": ["d", "a", "b"],
        "matrix": [[1, 0.2, 0.1], [0.2, 1, 0.9], [0.1, 0.9, 1]],
        "estimate": "kendall",
        "default": 0.05,
    }
    matrix = fit_spec(with_data(correlation=correlation)).copula.matrix
    estimated = math.sin(math.pi / 2 * stats.kendalltau(SAMPLE[:, 0], SAMPLE[:, 2]).statistic)
    assert [*matrix[0], matrix[2, 3]] == pytest.approx([1, 0.5, estimated, 0.2, 0.05])


def test_the_measure_applies_to_stated_entries_alone(fit_spec, with_data):
    matrix = fit_spec(
        with_data(correlation={"estimate": "spearman", "default": 0.2, "measure": "kendall"})
    ).copula.matrix
    estimated = 2 * math.sin(math.pi / 6 * stats.spearmanr(SAMPLE[:, 0], SAMPLE[:, 1]).statistic)
    assert [matrix[0, 1], matrix[0, 3]] == pytest.approx([estimated, math.sin(0.1 * math.pi)])


def test_df_is_fitted_with_the_final_matrix_held(fit_spec, with_data):
    copula = fit_spec(with_data(copula={"family": "t"}, correlation={"estimate": "kendall", "default": 0})).copula
    uniforms = stats.rankdata(SAMPLE, axis=0) / (len(SAMPLE) + 1)

    def cost(df):
        x = stats.t.ppf(uniforms, df)
        return stats.t.logpdf(x, df).sum() - stats.multivariate_t(shape=copula.matrix[:3, :3], df=df).logpdf(x).sum()

    assert copula.df == pytest.approx(optimize.minimize_scalar(cost, bounds=(1, 30)).x, rel=1e-4)


def test_a_repair_is_a_warning_that_names_what_moved_and_keeps_what_is_fixed(fit_spec, warned):
    pairs = [{"risks": ["a", "b"], "value": 0.9, "fixed": True}, {"risks": ["a", "c"], "value": 0.9, "fixed": True}]
    spec = small_spec(marginals=normal_risks(*"abc"), loss="a + b + c", correlation={"pairs": pairs, "default": 0})
    model = fit_spec(spec)
    least = 2 * 0.9**2 - 1  # cos 2θ, where cos θ = 0.9
    assert model.copula.matrix[0, 1] == 0.9 and model.copula.matrix[1, 2] == pytest.approx(least)
    assert model.to_json()["correlation"]["repair"]["distance"] == pytest.approx(math.sqrt(2) * least)
    assert "repair" in warned[0] and "b/c 0.0000 to 0.6200" in warned[0]


@pytest.mark.parametrize(
    ("correlation", "said"),
    [
        ({"estimate": "kendall"}, "no correlation is given for a/d, b/d, c/d"),
        ({"default": -0.5, "repair": "none"}, "not positive semidefinite"),
        ({"default": 0, "pairs": [{"risks": ["a", "b"], "value": 0}, {"risks": ["b", "a"], "value": 1}]}, "twice"),
        ({"default": 0, "pairs": [{"risks": ["a", "aa"], "value": 0}]}, "Did you mean 'a'"),
        ({"default": 50}, "write 50%"),
    ],
)
def test_refusals(refusal, with_data, correlation, said):
    assert said in refusal(with_data(correlation=correlation))


def test_a_section_that_is_not_used_draws_a_warning(fit_spec, warned):
    fit_spec(small_spec(copula={"family": "independence"}))
    assert warned[0].startswith("correlation: not used")
