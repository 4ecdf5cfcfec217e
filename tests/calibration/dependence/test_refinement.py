"""Joint likelihood against cases in which its maximum is known."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from capmodel.copulas.archimedean.families import Clayton
from capmodel.numerics.streams import RandomDraws


@pytest.fixture
def spec_of(tmp_path):
    def build(rows, a, b, copula, **sections):
        lines = (",".join("" if np.isnan(value) else repr(value) for value in row) for row in rows.tolist())
        (tmp_path / "rows.csv").write_text("a,b\n" + "\n".join(lines))
        marginals = {name: {**one, "data": {"file": "rows.csv", "column": name}} for name, one in (("a", a), ("b", b))}
        return {"marginals": marginals, "copula": {**copula, "refine": True}, "loss": "a + b", **sections}

    return build


@pytest.fixture
def claims():
    u = special.ndtr(Clayton(("a", "b"), 3).sample_scores(RandomDraws(4, 0, 200)))
    return np.column_stack([stats.gamma.ppf(u[:, 0], 2, scale=500), stats.expon.ppf(u[:, 1], scale=3)])


def test_a_short_series_borrows_from_a_long_one(fit_spec, spec_of, warned):
    """Anderson's estimate for a bivariate normal with values missing from one column: regress, then adjust."""
    rows = np.random.default_rng(1).multivariate_normal([1, 2], [[1, 1.6], [1.6, 4]], 120)
    rows[40:, 1] = np.nan
    normal = {"family": "normal"}
    model = fit_spec(spec_of(rows, normal, normal, {"family": "gaussian"}, correlation={"estimate": "ml"}))
    slope, intercept = np.polyfit(*rows[:40].T, 1)
    variance = np.var(rows[:40, 1] - slope * rows[:40, 0]) + slope**2 * np.var(rows[:, 0])
    mean = intercept + slope * rows[:, 0].mean()
    assert model.marginals["b"].parameters() == pytest.approx({"mean": mean, "sd": variance**0.5}, rel=1e-5)
    assert model.copula.matrix[0, 1] == pytest.approx(slope * rows[:, 0].std() / variance**0.5, rel=1e-5)
    assert model.bases["b"] == pytest.approx(mean, rel=1e-5)
    assert not [message for message in warned if "refine" in message]


@pytest.mark.parametrize("stated", [{}, {"theta": 2}])
def test_the_joint_peak_is_found_with_stated_parameters_held(fit_spec, spec_of, claims, stated):
    a, b = {"family": "gamma", "mean": 1100, "base": 7}, {"family": "exponential"}
    saved = fit_spec(spec_of(claims, a, b, {"family": "clayton", **stated})).to_json()

    def parts(shape, mean, theta):
        first, second = stats.gamma(shape, scale=1100 / shape), stats.expon(scale=mean)
        u, v = first.cdf(claims[:, 0]), second.cdf(claims[:, 1])
        density = (1 + theta) * (u * v) ** (-1 - theta) * (u**-theta + v**-theta - 1) ** (-2 - 1 / theta)
        return first.logpdf(claims[:, 0]).sum(), second.logpdf(claims[:, 1]).sum(), np.log(density).sum()

    peak = optimize.minimize(
        lambda x: -sum(parts(*x, *stated.values())), [2, 3, 3][: 3 - len(stated)], method="Nelder-Mead", tol=1e-7
    )
    first, second, copula = saved["marginals"]["a"], saved["marginals"]["b"], saved["copula"]
    found = first["parameters"]["shape"], second["parameters"]["mean"], copula["parameters"]["theta"]
    assert found == pytest.approx([*peak.x, *stated.values()], rel=1e-5)
    assert first["parameters"]["shape"] * first["parameters"]["scale"] == pytest.approx(1100)
    assert (first["loglik"], second["loglik"], copula["loglik"]) == pytest.approx(parts(*found))
    assert copula["refinement"]["loglik_before"] < copula["refinement"]["loglik"] == pytest.approx(-peak.fun)
    assert (first["base"], second["base"]) == pytest.approx((7, found[1] * np.log(2)))


def test_a_marginal_that_cannot_move_is_named(fit_spec, spec_of, claims, warned):
    a = {"family": "gamma", "quantiles": {0.995: 4000}}
    model = fit_spec(spec_of(claims, a, {"family": "auto", "candidates": ["exponential"]}, {"family": "frank"}))
    assert model.marginals["a"].quantile(0.995) == pytest.approx(4000)
    assert model.to_json()["copula"]["refinement"]["risks"] == ["b"]
    assert any("the marginals of a stay" in message for message in warned)


@pytest.mark.parametrize(
    ("family", "copula", "message"),
    [
        ("empirical", {"family": "frank"}, "nothing to move"),
        ("exponential", {"family": "frank", "observations": "ranks"}, "fits through the marginals"),
        ("exponential", {"family": "frank", "pearson": 0.5}, "cannot hold a Pearson"),
        ("exponential", {"family": "comonotonic"}, "needs a likelihood"),
    ],
)
def test_what_cannot_be_refined_is_refused(refusal, spec_of, claims, family, copula, message):
    assert message in refusal(spec_of(claims, {"family": family}, {"family": family}, copula))
