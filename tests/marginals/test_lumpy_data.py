"""Zeros, truncation, weights and repeated values: simulate, fit, recover."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from capmodel.marginals.base import MARGINALS, MarginalRequest, Observed
from capmodel.marginals.fitting import fit_marginal
from capmodel.marginals.parametric.positive import Pareto
from capmodel.marginals.parametric.symmetric import StudentT
from capmodel.marginals.parametric.transformed_normal import Lognormal
from capmodel.marginals.plausibility import wild_tail

CLAIMS = np.random.default_rng(1).lognormal(3, 1, 2000)
LUMPY = np.where(np.arange(2000) % 5, CLAIMS, 0)


def fit(family, values, zeros=None, **options):
    data = values if isinstance(values, Observed) else Observed.exactly(np.asarray(values, dtype=float))
    return fit_marginal(MARGINALS[family], MarginalRequest(options, data, zeros))


@pytest.fixture
def spec(tmp_path):
    """Writes the columns, and gives a spec whose risk x is fitted to the first."""

    def write(marginal, keys=None, **columns):
        rows = (",".join(map(str, row)) for row in (columns, *zip(*columns.values(), strict=True)))
        (tmp_path / "data.csv").write_text("\n".join(rows))
        data = {"file": "data.csv", "column": next(iter(columns)), **(keys or {})}
        return {"marginals": {"x": {**marginal, "data": data}}, "loss": "x", "simulation": {"scenarios": 20_000}}

    return write


def test_stated_zeros_reach_the_capital(run_spec):
    marginal = {"family": "lognormal", "mu": 3, "sigma": 1, "zeros": 0.9}
    summary = run_spec({"marginals": {"x": marginal}, "loss": "x", "simulation": {"scenarios": 50_000}})
    exact = math.exp(3 + stats.norm.ppf(0.95))
    assert summary["standalone"]["by_risk"]["x"] == pytest.approx(exact)
    assert abs(summary["scr"]["value"] - exact) < 4 * summary["scr"]["standard_error"]


def test_the_rest_may_lie_on_both_sides_of_zero():
    marginal = fit_marginal(MARGINALS["normal"], MarginalRequest({"mean": 1, "sd": 2}, zeros=0.4)).marginal
    rest, x = stats.norm(1, 2), marginal.atom_values()
    assert marginal.ppf(np.array([0.06, 0.3, 0.94])) == pytest.approx([rest.ppf(0.1), 0, rest.ppf(0.9)])
    assert (*x, *marginal.below(x), *marginal.mass_at(x)) == pytest.approx((0, 0.6 * rest.cdf(0), 0.4))
    assert marginal.moments() == pytest.approx((0.6, 0.6 * 5 - 0.36))


def test_zeros_on_a_severity_thin_the_claims(fit_spec):
    def quantile(mean, **zeros):
        parts = {"frequency": {"family": "poisson", "mean": mean}, "severity": {"family": "exponential", "mean": 5}}
        parts["severity"] |= zeros
        return (
            fit_spec({"marginals": {"x": {"family": "compound", **parts}}, "loss": "x"}).marginals["x"].quantile(0.995)
        )

    assert quantile(4, zeros=0.75) == pytest.approx(quantile(1), rel=1e-3)


def test_fitted_zeros_are_the_share_and_the_rest_is_fitted_alone(warned):
    found, logs = fit("lognormal", LUMPY, "fit"), np.log(LUMPY[LUMPY > 0])
    assert found.marginal.parameters() == pytest.approx({"mu": logs.mean(), "sigma": logs.std(), "zeros": 0.2})
    density = stats.lognorm.logpdf(np.exp(logs), logs.std(), 0, np.exp(logs.mean())).sum()
    assert found.loglik == pytest.approx(400 * math.log(0.2) + 1600 * math.log(0.8) + density)
    assert found.marginal.refit({}, found.fitted, Observed.exactly(LUMPY[:6])).marginal.zeros == pytest.approx(1 / 3)
    assert not warned


def test_counts_beside_zeros_are_fitted_as_truncated_at_one():
    counts = np.random.default_rng(2).poisson(1.5, 1000) * (np.arange(1000) % 2)
    mean = optimize.brentq(lambda m: m / -math.expm1(-m) - counts[counts > 0].mean(), 0.1, 9)
    expected = {"mean": mean, "zeros": np.mean(counts == 0)}
    assert fit("poisson", counts, "fit").marginal.parameters() == pytest.approx(expected, rel=1e-5)


def test_truncation_by_row_with_censoring_has_the_exponentials_closed_form(spec, fit_spec):
    rng = np.random.default_rng(3)
    values, thresholds = rng.exponential(10, 900), rng.choice([0, 5, 20], 900)
    seen, thresholds = np.minimum(values[values > thresholds], 30), thresholds[values > thresholds]
    keys = {"truncated": "deductible", "censored": "capped"}
    model = fit_spec(spec({"family": "exponential"}, keys, x=seen, deductible=thresholds, capped=1 * (seen == 30)))
    assert model.marginals["x"].mean == pytest.approx((seen - thresholds).sum() / (seen < 30).sum(), rel=1e-5)


@pytest.mark.parametrize("family", ["lognormal", "auto"])
def test_a_truncated_fit_is_the_whole_distribution(family, spec, fit_spec):
    seen = CLAIMS[CLAIMS > 8]
    model = fit_spec(spec({"family": family}, {"truncated": 8}, x=seen))
    # The standard errors are about 0.06 and 0.035. Ignoring the threshold gives 3.3 and 0.75.
    assert model.marginals["x"].parameters() == pytest.approx({"mu": 3, "sigma": 1}, abs=0.15)
    assert model.evidence.marginals["x"].share_reported == pytest.approx(len(seen) / 2000, abs=0.05)


def test_a_fit_that_is_nearly_all_unseen_warns(warned):
    values = 100 + np.random.default_rng(7).exponential(10, 200)
    fit("exponential", Observed(values, np.zeros(200, dtype=bool), truncated=np.full(200, 100.0)))
    assert "of all values reach `data.truncated`" in warned[0]


def test_a_history_drawn_like_a_truncated_one():
    data = Observed(np.full(3, 9.0), np.zeros(3, dtype=bool), truncated=np.array([0.0, 2, 7]))
    drawn = MARGINALS["exponential"](mean=3).from_scores_like(np.zeros(3), data)
    assert drawn == pytest.approx(data.truncated + 3 * math.log(2))


def test_weights_are_probabilities(spec, run_spec):
    summary = run_spec(spec({"family": "empirical"}, {"weight": "p"}, x=[10, 0, 1000, 100, 5000], p=[90, 900, 4, 6, 0]))
    assert summary["standalone"]["by_risk"]["x"] == 100
    assert abs(summary["loss"]["mean"] - 5.5) < 4 * 64 / math.sqrt(20_000)


def test_probabilities_that_do_not_add_up_warn(spec, fit_spec, warned):
    fit_spec(spec({"family": "empirical"}, {"weight": "p"}, x=[10, 100], p=[0.09, 0.01]))
    assert "add up to 0.1" in warned[0]


@pytest.mark.parametrize(
    ("marginal", "keys", "message"),
    [
        ({"family": "normal"}, {"weight": "w"}, "data.weight: the normal family cannot use weights"),
        ({"family": "empirical"}, {"weight": "signed"}, "data.csv:3: column 'signed' holds -1"),
        ({"family": "empirical"}, {"weight": "gaps"}, "data.csv:4: this row has a value, but no number"),
        ({"family": "empirical"}, {"truncated": -1}, "data.truncated: the empirical family cannot"),
        ({"family": "normal"}, {"truncated": 1}, "data.csv:2: this row holds 0"),
        ({"family": "normal", "zeros": "fit"}, {"column": "w", "truncated": 1}, "zeros: cannot be fitted"),
        ({"family": "normal", "zeros": 0}, {}, "zeros: is 0, but the data holds zeros"),
        ({"family": "lognormal"}, {}, "Add `zeros: fit`"),
    ],
)
def test_refusals(marginal, keys, message, spec, refusal):
    assert message in refusal(
        spec(marginal, keys, x=[0, 2, 3, 5], gaps=[1, 1, "", 1], signed=[1, -1, 1, 1], w=[1, 2, 3, 4])
    )


def test_auto_fits_repeated_zeros_and_says_so(warned):
    marginal = fit("auto", LUMPY[:500]).marginal
    assert marginal.quantile(0.995) == pytest.approx(stats.lognorm.isf(0.005 / 0.8, 1, 0, math.exp(3)), rel=0.35)
    assert marginal.zeros == 0.2 and "100 of 500 observations are exactly 0" in warned[-1]


@pytest.mark.parametrize(
    ("values", "family", "quantile"),
    [
        ([1.81] * 30, "empirical", 1.81),
        ([0.0] * 30, "empirical", 0),
        ([0] * 97 + [250] * 3, "empirical", 250),
        ([1.5, 2.5, 40] * 20, "empirical", 40),
        (np.minimum(CLAIMS, 100), "empirical", 100),
        (np.arange(100) % 2, "empirical", 1),
        (np.random.default_rng(4).poisson(3, 300), "poisson", 8),
        (np.maximum(CLAIMS, 15), "spliced", 264),
        (np.where(LUMPY, CLAIMS, 25), "spliced", 244),
    ],
)
def test_auto_on_other_repeated_values(values, family, quantile, warned):
    marginal = fit("auto", values).marginal
    assert marginal.family == family and warned
    assert marginal.quantile(0.995) == pytest.approx(quantile, rel=0 if family == "empirical" else 0.25)


def test_rounding_is_no_atom(warned):
    assert fit("auto", np.random.default_rng(5).normal(0, 3, 400).round(), candidates=["normal"]).fitted == (
        "mean",
        "sd",
    )
    assert not warned


def test_a_continuous_family_on_many_zeros_warns(warned):
    fit("normal", LUMPY)
    assert "Add `zeros: fit`" in warned[0]


def test_a_wild_tail_warns_and_auto_passes_it_over(warned):
    values = np.where(LUMPY, 1, 1e-30)[:300] * np.sqrt(CLAIMS[:300])  # as good as zeros, but not tied
    fit("lognormal", values)
    assert "Round them to 0" in warned[0] and "wildly out of line" in warned[1]
    assert fit("auto", values, candidates=["lognormal", "exponential"]).marginal.family == "exponential"
    assert "passed over" in warned[2]


@pytest.mark.parametrize("rows", [30, 1000])
@pytest.mark.parametrize(
    "truth", [Pareto(shape=1.1, scale=1), Lognormal(mu=0, sigma=2), StudentT(df=2, location=0, scale=1)]
)
def test_a_true_heavy_tail_is_seldom_called_wild(truth, rows):
    samples = truth.from_scores(np.random.default_rng(6).standard_normal((100, rows)))
    assert sum(wild_tail(truth, Observed.exactly(sample)) is not None for sample in samples) <= 2


def test_time_steps_warn_until_one_is_chosen(spec, fit_spec, warned):
    columns = {"x": CLAIMS[:60], "Simulation": np.arange(60) // 3, "Year": np.arange(60) % 3}
    fit_spec(spec({"family": "lognormal"}, {"where": {"Year": 1}}, **columns))
    fit_spec(spec({"family": "lognormal"}, x=CLAIMS[:60], year=np.arange(60) // 12, month=np.arange(60) % 12))
    assert not warned
    fit_spec(spec({"family": "lognormal"}, **columns))
    assert "'Year' looks like a time step" in warned[0] and "`where: {Year: 1}`" in warned[0]
