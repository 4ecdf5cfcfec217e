"""Sums with heavy negative tails, and the simulation that checks every table."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from capmodel.errors import InputError
from capmodel.loss.parser import parse
from capmodel.marginals.aggregate import table
from capmodel.marginals.aggregate.bands import by_bands
from capmodel.marginals.aggregate.claims import Claim
from capmodel.marginals.aggregate.frequency import Frequency
from capmodel.marginals.aggregate.random_sum import RandomSum
from capmodel.marginals.aggregate.simulation import simulate
from capmodel.marginals.aggregate.spline import QuantileSpline
from capmodel.marginals.aggregate.windows import by_windows
from capmodel.marginals.empirical import Empirical
from capmodel.marginals.parametric.counts import Bernoulli, Poisson
from capmodel.marginals.parametric.positive import Gamma, Pareto
from capmodel.marginals.parametric.symmetric import StudentT

LEVELS = np.array([2e-6, 0.005, 0.3, 0.9, 0.995, 1 - 2e-6])
GAMMA = Gamma(shape=2, scale=5)


def total(frequency, severity, per_claim=None):
    return RandomSum.of(Frequency(frequency), Claim(severity, parse(per_claim) if per_claim else None))


def student(df):
    return StudentT(df=df, location=1, scale=1)


def quantiles(random_sum, levels):
    found, accuracy = table.tabulate(random_sum)
    assert accuracy.error < table.TOLERANCE
    return found.from_scores(special.ndtri(levels))


@pytest.mark.parametrize(
    ("mean", "df", "claim"),
    [
        (5, 3, lambda t: (1 + 3**0.5 * t) * np.exp(-(3**0.5) * t)),
        (20, 2, lambda t: 2**0.5 * t * special.k1(2**0.5 * t)),
    ],
    ids=["t3", "t2"],
)
def test_student_claims_agree_with_the_inverted_characteristic_function(mean, df, claim):
    def above(x):  # Gil-Pelaez, with the atom at 0 taken out
        def integrand(t):
            return ((np.exp(mean * (claim(t) * np.exp(1j * t) - 1)) - math.exp(-mean)) * np.exp(-1j * t * x)).imag / t

        return -math.expm1(-mean) / 2 + integrate.quad(integrand, 0, 15, limit=500)[0] / math.pi

    exact = optimize.brentq(lambda x: above(x) - 0.005, 10, 100)
    assert quantiles(total(Poisson(mean=mean), student(df)), np.array([0.995])) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("mean", [1e-4, 1000])
def test_cauchy_claims_agree_with_their_series(mean):
    counts, active = np.arange(1, 1400), -math.expm1(-mean)
    tails = active * LEVELS[:3]
    found = quantiles(total(Poisson(mean=mean), student(1)), 1 - tails)
    above = stats.cauchy.sf(found[:, None], counts, counts) @ stats.poisson.pmf(counts, mean)
    assert above == pytest.approx(tails, rel=5e-4)


def test_negated_claims_mirror_the_windows_of_positive_ones():
    claims = Poisson(mean=3), Pareto(shape=1.5, scale=1)
    found = quantiles(total(*claims, "-claim"), LEVELS)
    assert found == pytest.approx(-quantiles(total(*claims), 1 - LEVELS), rel=2e-4)
    assert found[4:].tolist() == [0, 0]


def test_caps_and_zeros_stay_atoms():
    capped = total(Bernoulli(p=0.5), student(1), "clip(claim, -1000, 50)")
    assert quantiles(capped, np.array([1e-4, 0.3, 0.998])).tolist() == [-1000, 0, 50]


def test_whole_claims_with_a_remote_negative_one_are_exact():
    rare = np.arange(10)
    x = np.arange(-30_000, 40)
    below = stats.poisson.cdf(x[:, None] + 5000 * rare, 4.95) @ stats.poisson.pmf(rare, 0.05)
    found = quantiles(total(Poisson(mean=5), Empirical(np.array([-5000.0] + [1] * 99))), LEVELS)
    assert np.array_equal(found, x[np.searchsorted(below, LEVELS)])


@pytest.mark.parametrize("mean", [0.001, 3, 10_000])
def test_the_simulation_accepts_a_true_table_and_rejects_a_false_one(mean):
    claims = total(Poisson(mean=mean), GAMMA)
    true, sample = by_windows(claims.frequency, claims.pooled), simulate(claims)
    assert sample.contradiction(true.spline, true.error, true.unit) is None
    median = true.spline(np.zeros(1))
    assert "direct simulation" in sample.contradiction(lambda z: 1.5 * true.spline(z) - median / 2, 0, true.unit)


def test_a_table_that_fails_its_check_gives_way_to_the_other_method_or_is_refused(monkeypatch):
    claims = total(Poisson(mean=3), GAMMA)
    right, true = quantiles(claims, LEVELS), by_bands(claims)
    false = replace(true, spline=QuantileSpline(true.spline.scores, 2 * true.spline.values))
    monkeypatch.setattr(table, "by_windows", lambda *_: false)
    assert quantiles(claims, LEVELS) == pytest.approx(right, rel=1e-4)
    monkeypatch.setattr(table, "by_bands", lambda *_: false)
    with pytest.raises(InputError, match="in a direct simulation"):
        table.tabulate(claims)
