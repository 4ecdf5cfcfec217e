import numpy as np
import pytest
from scipy import stats

from capmodel.errors import InputError
from capmodel.marginals.base import MARGINALS, MarginalRequest, Observed

CLAIMS = np.random.default_rng(3).gamma(2, 5, 600)


def auto(values, share=1.0, **options):
    return MARGINALS["auto"].fit(MarginalRequest(options, Observed(values, np.zeros(len(values), dtype=bool), share)))


def test_the_table_is_ranked_and_agrees_with_scipy():
    fit = auto(CLAIMS, candidates=["normal", "gamma", "exponential"])
    table, loglik = fit.details.candidates, stats.gamma.logpdf(CLAIMS, *stats.gamma.fit(CLAIMS, floc=0)).sum()
    assert fit.marginal.family == next(iter(table)) == "gamma"
    assert (table["gamma"].loglik, table["gamma"].aic) == pytest.approx((loglik, 4 - 2 * loglik))


def test_overlap_can_tip_the_choice_to_the_simpler_family():
    values, candidates = np.random.default_rng(1).standard_t(10, 1000), ["normal", "student_t"]
    assert auto(values, candidates=candidates).marginal.family == "student_t"
    assert auto(values, 1 / 24, candidates=candidates).marginal.family == "normal"


def test_a_candidate_that_cannot_take_every_row_is_left_out_and_named(warned):
    table = auto(CLAIMS - 3, candidates=["gpd", "lognormal", "normal"]).details.candidates
    assert [name for name, entry in table.items() if entry.aic is not None] == ["normal"]
    assert "gpd, lognormal could not be fitted" in warned[0]


def test_the_default_candidates_suit_either_sign(warned):
    assert auto(np.random.default_rng(2).logistic(size=300) - 5).marginal.support == (-np.inf, np.inf)
    assert not warned


@pytest.mark.parametrize(("candidates", "message"), [(["poisson", "gamma"], "mixes"), (["beta"], "no candidate")])
def test_refusals(candidates, message):
    with pytest.raises(InputError, match=message):
        auto(CLAIMS, candidates=candidates)


def test_zeros_with_rounding_error_are_not_smoothed_over(warned):
    generator = np.random.default_rng(3)
    values = np.where(generator.random(600) < 0.3, generator.uniform(0, 1e-6, 600), generator.lognormal(3, 0.8, 600))
    assert auto(values).marginal.quantile(0.995) == pytest.approx(
        stats.lognorm(0.8, 0, np.exp(3)).isf(0.005 / 0.7), rel=0.25
    )
    assert "within 1e-06 of 0" in warned[0]


def test_a_stray_row_is_named(fit_spec, tmp_path, warned):
    (tmp_path / "x.csv").write_text("x\n" + "\n".join(map(str, [*CLAIMS, 1e7])))
    fit_spec({"marginals": {"a": {"family": "lognormal", "data": {"file": "x.csv", "column": "x"}}}, "loss": "a"})
    assert any("one observation, 1e+07" in message for message in warned)
