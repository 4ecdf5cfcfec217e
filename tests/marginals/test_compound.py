"""The compound family against series, Panjer's recursion, Laplace inversion and closed forms."""

import math

import mpmath
import numpy as np
import pytest
from scipy import optimize, special, stats

from capmodel.copulas.latents import NormalLatent, StudentLatent
from capmodel.engine.transforms import risk_curve
from capmodel.loss.parser import parse
from capmodel.marginals.base import MarginalRequest
from capmodel.marginals.compound import Compound
from capmodel.marginals.empirical import Empirical
from capmodel.marginals.parametric.counts import Bernoulli, Binomial, NegativeBinomial, Poisson
from capmodel.marginals.parametric.positive import Exponential, Gamma, Pareto
from capmodel.marginals.parametric.symmetric import Normal

GAMMA = Gamma(shape=2, scale=5)
TAILS = np.array([0.999, 0.8, 0.5, 0.1, 0.005, 1e-4, 2e-6])


def fit(frequency, severity, per_claim=None):
    options = {"frequency": frequency, "severity": severity} | ({"per_claim": parse(per_claim)} if per_claim else {})
    found = Compound.fit(MarginalRequest(options))
    return found.marginal, found.details.discretisation.error


def spec(frequency=None, severity=None, loss="claims", **keys):
    claims = {
        "family": "compound",
        "frequency": frequency or {"family": "poisson", "mean": 2},
        "severity": severity or {"family": "gamma", "shape": 2, "scale": 5},
    }
    return {"marginals": {"claims": claims | keys}, "loss": loss, "simulation": {"scenarios": 20_000, "seed": 1}}


def assert_quantiles(marginal, error, sf, tails):
    """Within the error that is reported, in its own terms; the interquartile range exceeds the typical distance."""
    low, high = marginal.isf(marginal.sf(np.zeros(1)) * [0.75, 0.25])
    for tail, found in zip(tails, marginal.isf(tails), strict=True):
        allowed = (error + 1e-5) * (abs(found - marginal.quantile(0.5)) + high - low)
        assert sf(found + allowed) <= tail <= sf(found - allowed)
    assert error < 3e-4


def mixture(counts, weights, sf_given_count):
    return lambda x: weights[counts > 0] @ sf_given_count(counts[counts > 0], x) + (x < 0) * weights[counts == 0].sum()


def gamma_sf(counts, x):
    return special.gammaincc(2 * counts, max(x, 0) / 5)


@pytest.mark.parametrize("mean", [0.01, 1, 20, 1000, 100_000])
def test_poisson_gamma_agrees_with_its_series(mean, warned):
    marginal, error = fit(Poisson(mean=mean), GAMMA)
    counts = np.arange(max(0, int(mean - 12 * mean**0.5)), mean + 12 * mean**0.5 + 30)
    weights = stats.poisson.pmf(counts, mean)
    sf = mixture(counts, weights / weights.sum(), gamma_sf)
    assert_quantiles(marginal, error, sf, TAILS * -math.expm1(-mean))
    assert marginal.moments() == pytest.approx((10 * mean, 150 * mean), rel=3e-4)
    assert 0.2 < sf(marginal.isf(np.array([1e-12]))[0]) / 1e-12 < 1.5  # past the table's end
    assert not warned


@pytest.mark.parametrize(
    "frequency",
    [
        NegativeBinomial(mean=30, sd=25),
        Binomial(trials=12, p=0.7),
        Bernoulli(p=0.3),
        Empirical(np.array([0.0, 3, 3, 40])),
    ],
    ids=lambda frequency: frequency.family,
)
def test_other_frequencies_agree_with_their_series(frequency):
    sf = mixture(*frequency.atoms(), gamma_sf)
    assert_quantiles(*fit(frequency, GAMMA), sf, TAILS * sf(0))


@pytest.mark.parametrize("mean", [2, 500])
def test_claims_may_be_negative(mean):
    counts = np.arange(1000)
    sf = mixture(counts, stats.poisson.pmf(counts, mean), lambda n, x: special.ndtr((n - x) / (2 * np.sqrt(n))))
    assert_quantiles(*fit(Poisson(mean=mean), Normal(mean=1, sd=2)), sf, TAILS)


@pytest.mark.parametrize("mean", [0.01, 100_000])
def test_an_infinite_mean_agrees_with_the_stable_law(mean):
    # 1 / Z² has the Lévy distribution, and n of them sum to n² times one.
    marginal, error = fit(Poisson(mean=mean), Gamma(shape=0.5, scale=2), "1 / claim")
    counts = np.arange(max(0, int(mean - 12 * mean**0.5)), mean + 12 * mean**0.5 + 30)
    weights = stats.poisson.pmf(counts, mean)
    sf = mixture(counts, weights / weights.sum(), lambda n, x: special.erf(n / math.sqrt(2 * x)))
    assert_quantiles(marginal, error, sf, np.append(TAILS, [1e-12, 1e-60]) * -math.expm1(-mean))
    assert marginal.moment_order() == pytest.approx(0.5)


def test_an_infinite_variance_agrees_with_laplace_inversion():
    def transform(s):
        claim = 1.5 * mpmath.exp(3 * s) * (3 * s) ** 1.5 * mpmath.gammainc(-1.5, 3 * s)
        return -mpmath.expm1(10 * (claim - 1)) / s

    marginal, error = fit(Poisson(mean=10), Pareto(shape=1.5, scale=3))
    assert_quantiles(marginal, error, lambda x: float(mpmath.invertlaplace(transform, x)), TAILS[[2, 4, 6]])
    mean, variance = marginal.moments()
    assert mean == pytest.approx(60, rel=1e-5) and math.isnan(variance)


@pytest.mark.parametrize("mean", [0.05, 4, 300])
def test_claims_on_a_lattice_give_panjers_probabilities_exactly(mean):
    tenths, panjer = np.array([0, 1, 1, 3, 25]), np.zeros(4000)
    panjer[0] = math.exp(-0.8 * mean)
    for total in range(1, len(panjer)):
        sizes = tenths[tenths <= total]
        panjer[total] = mean / 5 / total * (sizes @ panjer[total - sizes])
    marginal, error = fit(Poisson(mean=mean), Empirical(tenths / 10))
    assert error == 0
    assert np.array_equal(marginal.isf(TAILS), np.searchsorted(np.cumsum(panjer), 1 - TAILS) / 10)
    assert marginal.cdf(np.arange(0, 4000, 7) / 10) == pytest.approx(np.cumsum(panjer)[::7], abs=2e-9)


def test_a_layer_has_atoms_at_whole_limits():
    marginal, _ = fit(Poisson(mean=2), Exponential(mean=100), "layer(claim, 120, 50.1)")
    hitting, exhausting = 2 * math.exp(-1.2), 2 * math.exp(-1.701)
    atoms = math.exp(-hitting) * exhausting ** np.arange(4) / [1, 1, 2, 6]
    assert np.exp(marginal.log_density(np.array([0, 50.1, 100.2, 150.3]))) == pytest.approx(atoms, rel=1e-7)
    assert marginal.quantile(0.8) == 50.1
    # Below the limit no claim has been capped, and the excess of an exponential is exponential.
    counts = np.arange(1, 30)
    below = atoms[0] + stats.poisson.pmf(counts, hitting) @ special.gammainc(counts, 0.4)
    assert marginal.cdf(np.array([40.0]))[0] == pytest.approx(below, rel=1e-6)
    assert marginal.moments()[0] == pytest.approx(100 * (hitting - exhausting), rel=1e-5)


def test_a_retention_is_an_atom_in_spite_of_rounding():
    marginal, _ = fit(Bernoulli(p=1), Exponential(mean=10), "claim - layer(claim, 0.7, 20)")
    assert marginal.quantile(0.5) == 0.7
    assert np.exp(marginal.log_density(np.array([0.7]))) == pytest.approx(math.exp(-0.07) - math.exp(-2.07), rel=1e-7)


def test_a_franchise_leaves_a_gap():
    marginal, _ = fit(Poisson(mean=1), Exponential(mean=10), "where(claim > 10, claim, 0)")
    none = math.exp(-math.exp(-1))
    assert marginal.cdf(np.array([-1e-9, 0, 9.99])) == pytest.approx([0, none, none], abs=1e-7)
    assert marginal.quantile(none + 1e-5) == pytest.approx(10, abs=0.01)


def test_the_atom_at_zero_ends_exactly_at_its_level():
    marginal, _ = fit(Bernoulli(p=0.005), GAMMA)
    assert marginal.quantile(0.995) == 0 < marginal.quantile(0.995001)


def test_a_remote_layer_keeps_its_digits():
    marginal, error = fit(Poisson(mean=1), Exponential(mean=1), "max(claim - 20, 0)")
    assert_quantiles(marginal, error, lambda x: math.exp(-20 - x), TAILS * math.exp(-20))


def test_quantiles_never_fall_where_a_rare_claim_pays_less():
    marginal, _ = fit(Poisson(mean=2), Pareto(shape=3, scale=1), "where(claim > 1e4, 0, claim)")
    assert (np.diff(marginal.from_scores(np.linspace(5, 12, 500))) >= 0).all()
    assert marginal.moment_order() > 10


@pytest.mark.parametrize("latent", [NormalLatent(), StudentLatent(4)], ids=["normal", "t"])
def test_the_engine_can_tabulate_it(latent):
    assert risk_curve(fit(Poisson(mean=20), GAMMA)[0], latent).missed < 1e-4


def test_standalone_and_scenarios_follow_the_series(run_spec):
    summary = run_spec(spec(base=0))
    counts = np.arange(40)
    sf = mixture(counts, stats.poisson.pmf(counts, 2), gamma_sf)
    exact = optimize.brentq(lambda x: sf(x) - 0.005, 1, 500)
    assert summary["standalone"]["by_risk"]["claims"] == pytest.approx(exact, rel=1e-5)
    assert summary["scr"]["value"] == pytest.approx(exact, abs=4.5 * summary["scr"]["standard_error"])


@pytest.mark.parametrize(
    ("shape", "keys", "missing"),
    [(1, {}, ["mean"]), (2, {}, ["variance"]), (2.05, {}, []), (0.7, {"per_claim": "min(claim, 1000)"}, [])],
)
def test_missing_moments_follow_the_net_claim(run_spec, shape, keys, missing):
    warnings = run_spec(spec(severity={"family": "pareto", "shape": shape, "scale": 3}, **keys))["warnings"]
    assert [word for word in ("mean", "variance") if any(f"the {word} of the loss" in w for w in warnings)] == missing


def test_frequency_and_severity_may_be_fitted(fit_spec, tmp_path):
    (tmp_path / "history.csv").write_text("count,size\n1,2\n2,4\n6,9\n")
    frequency = {"family": "poisson", "data": {"file": "history.csv", "column": "count"}}
    severity = {"family": "exponential", "data": {"file": "history.csv", "column": "size"}}
    saved = fit_spec(spec(frequency, severity)).to_json()["marginals"]["claims"]
    assert saved["parameters"] == {
        "frequency": {"family": "poisson", "mean": 3},
        "severity": {"family": "exponential", "mean": 5},
    }
    assert 0 < saved["discretisation"]["error"] < saved["discretisation"]["tolerance"]


def test_doubtful_results_are_warned_of(warned):
    assert fit(Poisson(mean=3), GAMMA, "0 * claim")[0].quantile(0.999) == 0
    assert fit(Poisson(mean=1e7), GAMMA)[1] > 1e-3
    assert "always 0" in warned[0] and "only to about" in warned[1]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"frequency": {"family": "normal", "mean": 5, "sd": 1}}, "claims.frequency: must be a count"),
        ({"frequency": {"family": "poisson", "mean": 1e9}}, "only to about"),
        ({"per_claim": "log(claim - 1)"}, "claims.per_claim: is not a finite number at claim ="),
        ({"per_claim": "claims / 2"}, "Did you mean 'claim'"),
        ({"severity": {"family": "pareto", "shape": 0.01, "scale": 1}}, "claims.severity: has claims too large"),
    ],
)
def test_refusals(refusal, keys, expected):
    assert expected in refusal(spec(**keys))
