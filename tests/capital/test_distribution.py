"""VaR and TVaR by their definitions, held in memory or streamed."""

import tracemalloc
from fractions import Fraction
from functools import reduce
from operator import add

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from capmodel.capital.sampling import streaming, tally
from capmodel.capital.sampling.distribution import Distribution
from capmodel.capital.sampling.streaming import StreamedDistribution
from tests.support import small_spec


class Chunked:
    def __init__(self, chunks):
        self.chunks = chunks

    def first(self):
        return next(self.chunks())[0]

    def reduce(self, job):
        return reduce(add, (job(*chunk) for chunk in self.chunks()))


def streamed(values, weights=None, size=7, most_held=5):
    def chunks():
        for start in range(0, len(values), size):
            yield values[start : start + size], None if weights is None else weights[start : start + size]

    return StreamedDistribution(Chunked(chunks), len(values), most_held)


both = pytest.mark.parametrize("make", [Distribution, streamed])


@both
def test_the_losses_one_to_a_thousand(make):
    losses = make(np.arange(1.0, 1001))
    assert losses.var([0.995, 0.9, 0, 1]) == [995, 900, 1, 1000]
    assert losses.tvar([0.995, 0, 1]) == pytest.approx([998, 500.5, 1000])
    assert losses.exceedance([995, 994.5, -np.inf, np.inf]) == [0.005, 0.006, 1, 0]


@both
@given(st.lists(st.tuples(st.integers(-20, 20), st.integers(1, 16)), min_size=1, max_size=60), st.integers(1, 99))
def test_the_definitions_with_ties_and_weights(make, sample, percent):
    count, tail = len(sample), 1 - Fraction(percent, 100)

    def above(x):
        return sum(Fraction(weight, 8) for value, weight in sample if value > x) / count

    var = min(value for value, _ in sample if above(value) <= tail)
    excess = sum(Fraction(weight, 8) * max(value - var, 0) for value, weight in sample) / count
    values, weights = np.array(sample, dtype=float).T
    found = make(values, weights / 8)
    assert found.var([percent / 100]) == [var]
    assert found.tvar([percent / 100]) == pytest.approx([float(var + excess / tail)])
    assert found.exceedance([var, var - 0.5]) == pytest.approx([float(above(var)), float(above(var - 0.5))])


@both
@pytest.mark.parametrize("fault", [np.nan, np.inf])
def test_a_sample_that_is_not_finite_has_no_figures(make, fault):
    found = make(np.append(np.arange(20.0), fault))
    assert np.isnan([*found.var([0.5]), *found.tvar([0.5]), found.mean]).all()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("arrange", [np.asarray, np.sort, lambda x: -np.sort(-x), lambda x: np.maximum(x.round(1), 0)])
@pytest.mark.parametrize("levels", [np.array([0.995]), np.linspace(0, 1, 10_001)])
def test_streaming_is_exact_whatever_the_order(weighted, arrange, levels):
    generator = np.random.default_rng(1)
    values, weights = arrange(generator.standard_t(2, 60_000)), generator.exponential(size=60_000) if weighted else None
    held, found = Distribution(values, weights), streamed(values, weights, size=5000, most_held=50)
    assert found.var(levels) == held.var(levels)
    np.testing.assert_allclose(found.tvar(levels), held.tvar(levels), rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(found.exceedance(values[:2000]), held.exceedance(values[:2000]), rtol=1e-12)
    assert (found.mean, found.sd) == pytest.approx((held.mean, held.sd))


def test_streaming_holds_a_small_part_of_the_sample():
    def chunks():
        return ((np.random.default_rng(seed).random(20_000), None) for seed in range(100))

    tracemalloc.start()
    try:
        found = StreamedDistribution(Chunked(chunks), 2_000_000, 20_000).var(np.linspace(0.01, 0.99, 200))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == pytest.approx(np.linspace(0.01, 0.99, 200), abs=0.002)
    assert peak < 2_000_000 * 8 / 3


@pytest.mark.parametrize("sampler", ["random", "importance"])
def test_a_streamed_report_is_the_held_one(run_spec, monkeypatch, sampler):
    spec = small_spec(loss={"x": "a", "y": "b"}, simulation={"scenarios": 140_000, "seed": 1, "sampler": sampler})
    held = run_spec(spec)
    monkeypatch.setattr(streaming, "MOST_HELD", 1000)
    monkeypatch.setattr(tally, "MOST_HELD", 1000)
    found = run_spec(spec)
    assert (found["scr"], found["standalone"]) == (held["scr"], held["standalone"])
    assert found["loss"] == pytest.approx(held["loss"])
