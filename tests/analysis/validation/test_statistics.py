"""Each statistic against its definition, worked the slow way."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from capmodel.analysis.validation.copulas import refits
from capmodel.analysis.validation.copulas.candidates import Candidates, partitions
from capmodel.analysis.validation.copulas.fitting import Recipe, fit_candidate, fit_named
from capmodel.analysis.validation.copulas.likelihood_ratios import bootstrapped, likelihood_ratios
from capmodel.analysis.validation.copulas.ranks import imputed, ordinal_sample, share_below, tied_like
from capmodel.analysis.validation.copulas.statistics import (
    basis_of,
    copula_distances,
    mixture_rosenblatt,
    row_percentiles,
    uniform_distances,
)
from capmodel.analysis.validation.copulas.vuong import influence
from capmodel.analysis.validation.marginals.simulated_histories import Windows, censoring_limits
from capmodel.analysis.validation.pairs import correlations
from capmodel.analysis.validation.pairs.correlations import PairSample, resample_counts
from capmodel.analysis.validation.pairs.tail_functions import multivariate_tau
from capmodel.copulas.association.tail_functions import empirical_tail, exact_tail
from capmodel.copulas.base import COPULAS
from capmodel.copulas.estimation.intervals import Intervals
from capmodel.copulas.gaussian import Gaussian
from capmodel.copulas.student.individuated import IndividuatedT
from capmodel.copulas.student.t import StudentT
from capmodel.marginals.base import Observed
from capmodel.numerics.scores import rank_scores
from capmodel.numerics.streams import RandomDraws
from capmodel.results.validation.copulas import LikelihoodRatio
from tests.analysis.validation.support import t_rows
from tests.support import assert_frequency

RISKS = ("a", "b", "c")
MATRIX = np.array([[1, -0.46, 0.15], [-0.46, 1, -0.29], [0.15, -0.29, 1]])
FAMILIES = [
    Gaussian(RISKS, MATRIX),
    StudentT(RISKS, MATRIX, 3.0),
    IndividuatedT(RISKS, MATRIX, {"a": 0.6, "b": 3.0, "c": 40.0}),
    COPULAS["clayton"](RISKS, 2.0, flip=("b",)),
]
over_families = pytest.mark.parametrize("copula", FAMILIES, ids=lambda copula: copula.family)


def test_the_five_distances():
    u = np.sort(np.random.default_rng(1).random(12) ** 1.5)

    def gap(x):
        return abs((u <= x).mean() - x)

    def integral(function):
        return integrate.quad(function, 0, 1, points=[*u, *np.arange(1, 12) / 12], limit=400)[0]

    assert uniform_distances(u) == pytest.approx(
        {
            "ad0": 12 * integral(lambda x: gap(x) ** 2 / (x * (1 - x))),
            "ad1": max(gap(x) / math.sqrt(x * (1 - x)) for x in (*u, *(u - 1e-13))),
            "ad2": integral(lambda x: gap(x) / math.sqrt(x * (1 - x))),
            "ks1": stats.kstest(u, "uniform").statistic,
            "ks2": integral(gap),
        },
        rel=1e-7,
    )


@over_families
def test_a_rows_statistic_is_uniform_under_its_own_copula(copula):
    percentiles = row_percentiles(copula, copula.sample_scores(RandomDraws(1, 0, 3000)), basis_of(copula))
    assert stats.kstest(percentiles, "uniform").pvalue > 0.001


@over_families
def test_the_quick_sample_ranks_as_the_real_one(copula):
    draws = RandomDraws(1, 0, 300)
    expected = copula.sample_scores(draws)[:, [0, 2]]
    assert np.array_equal(np.argsort(ordinal_sample(copula, draws, [0, 2]), axis=0), np.argsort(expected, axis=0))


@over_families
def test_fitted_tails_agree_with_counting(copula):
    scores, signs = copula.sample_scores(RandomDraws(2, 0, 100_000)), np.array([-1.0, 1, -1])
    for risks in ([0, 1], [0, 2], [0, 1, 2]):
        if (tail := exact_tail(copula, risks, signs[risks], np.array([0.1]))) is not None:
            assert_frequency(((scores * signs)[:, risks] < special.ndtri(0.1)).all(axis=1), 0.1 * tail[0])


def test_the_mixtures_rosenblatt_transform_is_the_ts_for_equal_df():
    scores = rank_scores(t_rows(200, 2, 0.5, 3))
    x, y = stats.t.ppf(special.ndtr(scores), 3).T
    expected = stats.t.cdf((y - 0.5 * x) / np.sqrt(0.75 * (3 + x * x) / 4), 4)
    found = mixture_rosenblatt([3, 3], np.array([[1, 0.5], [0.5, 1]]), scores)
    assert special.ndtr(found[:, 1]) == pytest.approx(expected, abs=1e-6)


def test_counting_by_bits():
    points, corners = np.round(t_rows(9000, 3, 0.5, 5), 1), np.round(t_rows(50, 3, 0.5, 5, seed=2), 1)
    assert share_below(points, corners) == pytest.approx((points <= corners[:, None]).all(axis=2).mean(axis=1))


def test_distances_to_the_independence_copula_with_ties():
    rows = np.round(t_rows(100, 2, 0.7, 5))
    gaps = (rows <= rows[:, None]).all(axis=2).mean(axis=1) - (stats.rankdata(rows, "max", axis=0) / 100).prod(axis=1)
    grid = np.column_stack([np.repeat(np.arange(100.0), 100), np.tile(np.arange(100.0), 100)])
    spearman = 100 * stats.spearmanr(rows).statistic ** 2
    assert copula_distances(grid, rows) == pytest.approx(
        {"copula_cvm": gaps @ gaps, "copula_ks": 10 * max(abs(gaps)), "spearman": spearman}
    )


def test_a_replicate_has_the_datas_ties():
    data, sample = np.round(t_rows(30, 2, 0, 5)), t_rows(30, 2, 0.9, 5, seed=2)
    tied = tied_like(sample, data)
    assert np.array_equal(np.take_along_axis(tied, np.argsort(sample, axis=0), axis=0), np.sort(data, axis=0))


def test_imputed_intervals_restore_the_copula():
    rows = Intervals.of(rank_scores(np.maximum(t_rows(4000, 2, 0.7, 1e6), 0.5)))
    found = imputed(Gaussian(("a", "b"), np.array([[1, 0.7], [0.7, 1]])), rows, np.random.default_rng(1))
    assert (found >= rows.low).all() and (found <= rows.high).all()
    assert np.corrcoef(found.T)[0, 1] == pytest.approx(0.7, abs=4 * (1 - 0.7**2) / 4000**0.5)


def test_weighted_correlations_are_those_of_the_resampled_rows():
    x, y = np.round(t_rows(60, 2, 0.5, 5), 1).T
    found, measures = PairSample(x, y, 1, 5).resampled(), (stats.pearsonr, stats.spearmanr, stats.kendalltau)
    for k, counts in enumerate(resample_counts(1, 60, 5).T.astype(int)):
        expected = [measure(np.repeat(x, counts), np.repeat(y, counts)).statistic for measure in measures]
        assert [values[k] for values in found.values()] == pytest.approx(expected)


def test_kendalls_first_order_resampling_is_close_to_the_exact(monkeypatch):
    x, y = np.round(t_rows(800, 2, 0.5, 5), 1).T
    quick = PairSample(x, y, 1, 100).resampled()["kendall"]
    monkeypatch.setattr(correlations, "_EXACT_KENDALL_ROWS", 1000)
    exact = PairSample(x, y, 1, 100).resampled()["kendall"]
    assert (quick - exact).std() < 0.1 * exact.std() and abs((quick - exact).mean()) < 0.02 * exact.std()


def test_fisher_interval_and_independence_agree_with_scipy():
    x, y = t_rows(210, 2, 0.2, 50).T
    pair = PairSample(x, y, 1, 200)
    assert pair.intervals()["pearson"].fisher == pytest.approx(tuple(stats.pearsonr(x, y).confidence_interval()))
    assert pair.independence().statistic == pytest.approx(stats.spearmanr(x, y).statistic * math.sqrt(209))


def test_tails_differ_for_clayton_but_not_for_a_floor_of_ties():
    clayton = FAMILIES[3].sample_scores(RandomDraws(1, 0, 600))
    assert PairSample(clayton[:, 0], clayton[:, 2], 1, 200).asymmetry().difference < -0.3
    assert PairSample(clayton[:, 0], clayton[:, 1], 1, 200).asymmetry().differs
    rows = t_rows(3000, 2, 0.6, 500)
    assert not PairSample(*np.maximum(rows, -0.8).T, 1, 200).asymmetry().differs
    assert PairSample(*np.maximum(rows, 0).T, 1, 200).asymmetry() is None


def test_the_empirical_tail_shares_ties():
    rows = np.array([[0, 0], [0, 1], [1, 2], [2, 3.0]])
    assert empirical_tail(rows, np.array([0.25, 0.5])) == pytest.approx([0.5, 1])


def test_multivariate_tau_of_three_is_the_mean_of_the_pairs():
    rows = t_rows(300, 3, 0.6, 5)
    pairs = [stats.kendalltau(rows[:, i], rows[:, j]).statistic for i, j in ((0, 1), (0, 2), (1, 2))]
    assert multivariate_tau(rows) == pytest.approx(np.mean(pairs))
    assert multivariate_tau(np.tile(rows[:, :1], 5)) == pytest.approx(1)


def test_a_boundary_halves_the_p_value():
    scores = rank_scores(t_rows(150, 2, 0.5, 4))
    gaussian, t = (fit_candidate(Recipe(family), ("a", "b"), scores) for family in ("gaussian", "t"))
    (test,) = likelihood_ratios(Candidates({"gaussian": gaussian, "t": t}, {}))
    assert test.p_value == pytest.approx(stats.chi2.sf(2 * (t.loglik - gaussian.loglik), 1) / 2)


@pytest.mark.parametrize(("family", "share"), [("clayton", 1), ("gumbel", 0.5), ("frank", 0.5)])
def test_independence_is_on_the_boundary_only_where_theta_cannot_pass_it(family, share):
    scores = rank_scores(t_rows(150, 3, 0.1, 30))
    fits = {name: fit_candidate(Recipe(name), ("a", "b", "c"), scores) for name in ("independence", family)}
    (test,) = likelihood_ratios(Candidates.of(fits))
    assert test.p_value == pytest.approx(share * stats.chi2.sf(2 * fits[family].loglik, 1))


def test_influence_is_the_slope_of_the_likelihood_in_a_rows_weight():
    copula, scores = FAMILIES[0], rank_scores(t_rows(400, 3, 0.3, 9))
    u, found = special.ndtr(scores), influence(FAMILIES[0], Intervals.of(scores), FAMILIES[0].log_density(scores))

    def slope(row, step=1e-7):
        moved = u + step * ((u > u[row]) + 0.5 * (u == u[row]) - u)
        change = (copula.log_density(special.ndtri(moved)) - copula.log_density(scores)).mean() / step
        return copula.log_density(scores)[row] + change

    assert found[0] - found[1] == pytest.approx(slope(0) - slope(1), rel=2e-3)


def test_influence_under_ties_moves_the_intervals_ends():
    copula, rows = Gaussian(("a", "b"), MATRIX[:2, :2]), t_rows(200, 2, -0.4, 9)
    rows = np.column_stack([np.maximum(rows[:, 0], 0), np.round(rows[:, 1]).clip(-1, 1)])
    seen = Intervals.of(rank_scores(rows))
    terms = copula.log_likelihoods(seen)

    def slope(row, step=1e-7):
        exact, above, same = seen.low == seen.high, rows > rows[row], rows == rows[row]
        low, high = (
            special.ndtri((1 - step) * special.ndtr(ends) + step * (above + same * np.where(exact, 0.5, share)))
            for ends, share in ((seen.low, 0), (seen.high, 1))
        )
        return terms[row] + (copula.log_likelihoods(Intervals(seen.scores, low, high)) - terms).mean() / step

    found, chosen = influence(copula, seen, terms), np.argsort(rows[:, 0])[[0, 1, 150, 190]]
    assert np.diff(found[chosen]) == pytest.approx(np.diff([slope(row) for row in chosen]), abs=2e-3)


def test_a_bootstrapped_ratio_counts_and_then_extrapolates():
    drawn = (3 * stats.chi2.ppf((np.arange(100) + 0.5) / 100, 1)).tolist() + [0.0] * 100

    def tested(statistic):
        test = LikelihoodRatio(simple="gaussian", rich="t", statistic=statistic, df=1, boundary=True, p_value=0.5)
        return bootstrapped(test, drawn)

    assert tested(3 * stats.chi2.isf(0.1, 1)).p_value == 11 / 201
    far = tested(36)
    assert far.bootstrap_p_value == 1 / 201 and far.p_value == pytest.approx(stats.chi2.sf(12, 1) / 2, rel=0.6)


def test_an_archimedean_candidate_is_oriented_whatever_the_order_of_risks():
    scores = rank_scores(FAMILIES[3].sample_scores(RandomDraws(1, 0, 400)))
    for order in ([0, 1, 2], [1, 2, 0]):
        risks = tuple(RISKS[index] for index in order)
        best, mirror = (fit_named(name, risks, scores[:, order]) for name in ("clayton", "survival_clayton"))
        assert best.flipped == ["b"] and sorted(mirror.flipped) == ["a", "c"]
        assert best.copula.theta == pytest.approx(2, abs=0.4) and best.loglik > mirror.loglik


def test_the_bootstrap_of_many_risks_draws_from_an_unbiased_copula():
    risks, found = tuple(map(str, range(30))), []
    for seed in range(12):
        fit = refits.quickly(StudentT, risks, rank_scores(t_rows(210, 30, 0.3, 6, seed)))
        source = refits.without_bias(fit, 210, np.random.default_rng(seed))
        found.append([[1 / one.df, np.trace(np.linalg.inv(one.matrix)) / 30] for one in (fit, source)])
    truth = np.array([1 / 6, (29 / 0.7 + 1 / 9.7) / 30])
    (fitted, corrected), error = np.mean(found, axis=0), np.std(found, axis=0)[1] / 12**0.5
    assert (fitted > truth + 2 * error).all() and (np.abs(corrected - truth) < 3 * error + 0.01 * truth).all()


def test_the_quick_fit_of_many_risks_is_near_the_truth():
    copula = refits.quickly(StudentT, tuple("abcdefghijklmno"), rank_scores(t_rows(1500, 15, 0.4, 5)))
    assert copula.df == pytest.approx(5, abs=0.8)
    assert copula.matrix[np.triu_indices(15, 1)].mean() == pytest.approx(0.4, abs=0.04)


def test_partitions_number_as_bells():
    assert [len(list(partitions("abcde"[:size]))) for size in (3, 4, 5)] == [5, 15, 52]


def test_invented_windows_overlap_as_real_ones():
    windows = Windows(np.arange(100_012.0), np.arange(100_000), np.arange(12, 100_012))
    scores = windows.scores(np.random.default_rng(1).standard_normal(100_012))
    assert [np.mean(scores[lag:] * scores[: len(scores) - lag]) for lag in (0, 3, 12)] == pytest.approx(
        [1, 0.75, 0], abs=0.05
    )


def test_drawn_limits_follow_the_real_ones():
    generator = np.random.default_rng(1)
    values, limits = generator.lognormal(size=20_000), generator.choice([1.0, 3.0, np.inf], 20_000)
    drawn = censoring_limits(Observed(np.minimum(values, limits), values >= limits), generator)
    assert [np.mean(drawn == limit) for limit in (1, 3, np.inf)] == pytest.approx([1 / 3] * 3, abs=0.03)
