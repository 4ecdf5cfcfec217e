"""The bounds against formulas, a linear programme, and the model's own simulation."""

import json
import math
from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats

from capmodel import pipeline
from capmodel.analysis.bounds.summands import Tabulated
from capmodel.analysis.bounds.var import Problem, var_bracket
from capmodel.capital.sampling.distribution import Distribution
from capmodel.errors import InputError
from capmodel.pipeline.bounding import bounds
from tests.support import Z995, cli, normal_risks, small_spec

NORMAL = {"family": "normal", "mean": 0, "sd": 1}
NORMAL_TVAR = stats.norm.pdf(Z995) / 0.005


@pytest.fixture
def bounded(write_spec, tmp_path):
    """The bounds of some marginals, by default summed, on a run that is fitted but not simulated."""

    def bound(marginals, loss=None, level=0.995, **sections):
        risks = {f"r{index}": marginal for index, marginal in enumerate(marginals)}
        spec = {"marginals": risks, "copula": {"family": "independence"}, "loss": loss or " + ".join(risks)}
        pipeline.fit(write_spec(spec | {"report": {"level": level}} | sections), tmp_path / "run", force=True)
        return bounds(tmp_path / "run")

    return bound


def assert_brackets(bracket, value):
    slack = 1e-9 * abs(value)
    assert bracket["converged"] and bracket["gap"] <= 0.002
    assert bracket["lower"] - slack <= value <= bracket["upper"] + slack


def test_pareto_risks_match_the_formulas(bounded):
    found = bounded([{"family": "pareto", "shape": 2, "scale": 1}] * 8, level=0.99)
    assert_brackets(found["worst"], 2 * math.sqrt(8 * 7 / 0.01) - 8)
    assert_brackets(found["best"], 9)
    assert found["comonotonic"] == pytest.approx(72)
    assert found["spread"] == found["worst"]["upper"] - found["best"]["lower"]
    assert found["tvar"]["worst"] == pytest.approx(8 * 19)
    # At best one risk at a time is in its top 1/800, while the other seven are in their bottom 7/800.
    bottom = 2 * (1 - math.sqrt(1 - 7 / 800)) * 800 - 7
    assert found["tvar"]["best"] == pytest.approx(2 * math.sqrt(800) - 1 + bottom, rel=0.002)
    assert found["model"] is None and not found["warnings"]


@pytest.mark.parametrize("shape", [1, 0.5, 0.1])
def test_infinite_means_have_var_bounds_but_no_tvar(bounded, shape):
    found = bounded([{"family": "pareto", "shape": shape, "scale": 1}] * 2)
    assert_brackets(found["worst"], 2 * stats.lomax.isf(0.0025, shape))
    assert_brackets(found["best"], stats.lomax.isf(0.005, shape))
    assert found["tvar"]["best"] is found["tvar"]["worst"] is None and "mean is infinite" in found["warnings"][0]


def test_a_gain_without_a_mean_leaves_the_worst_tvar(bounded):
    found = bounded([NORMAL, {"family": "pareto", "shape": 0.8, "scale": 1}], "r0 - r1")
    gain = stats.lomax.expect(args=(0.8,), ub=stats.lomax.ppf(0.005, 0.8), conditional=True)
    assert found["tvar"]["best"] is None and found["tvar"]["worst"] == pytest.approx(NORMAL_TVAR - gain)


def test_gains_constants_variables_and_a_linear_total(bounded):
    variables = {"half": "1 / 2", "both": "half * (r0 - r1)"}
    found = bounded([NORMAL] * 2, {"a": "both + 1", "b": "both"}, variables=variables, total="2 * (a + b) + 3")
    assert_brackets(found["worst"], 5 + 4 * stats.norm.isf(0.0025))
    assert_brackets(found["best"], 5 + 4 * stats.norm.ppf(0.995 / 2))
    assert found["comonotonic"] == pytest.approx(5 + 4 * Z995)
    assert found["tvar"] == pytest.approx({"best": 5, "worst": 5 + 4 * NORMAL_TVAR, "converged": True}, rel=1e-6)


def test_a_bound_of_zero_converges(bounded):
    found = bounded([{"family": "uniform", "low": -0.9, "high": 1.1}] * 3, level=0.9)
    best = found["best"]  # uniforms can be arranged to have a constant sum
    assert best["converged"] and best["lower"] == pytest.approx(0, abs=1e-4) and 0 <= best["upper"] < 1e-4
    assert_brackets(found["worst"], 3)
    assert found["tvar"]["best"] == pytest.approx(0.3, abs=1e-3)


def test_terms_that_are_not_monotone(bounded):
    found = bounded([NORMAL] * 2, "r0^2 + r1 * r1")
    assert_brackets(found["worst"], 2 * stats.chi2.isf(0.0025, 1))
    assert_brackets(found["best"], stats.chi2.isf(0.005, 1))
    assert found["comonotonic"] == pytest.approx(2 * stats.chi2.isf(0.005, 1))
    assert found["tvar"]["best"] == pytest.approx(stats.chi2.sf(stats.chi2.isf(0.0025, 1), 3) / 0.0025, rel=0.002)


def test_discrete_risks_and_capped_terms(bounded):
    found = bounded([{"family": "bernoulli", "p": 0.0013}] * 10)
    assert (found["worst"]["lower"], found["worst"]["upper"], found["comonotonic"]) == (2, 2, 0)  # 0.013 / 0.005 = 2.6
    assert (found["best"]["lower"], found["best"]["upper"]) == (0, 0)
    assert (found["tvar"]["best"], found["tvar"]["worst"]) == pytest.approx((1, 2.6), rel=0.002)
    assert_brackets(bounded([NORMAL] * 3, "clip(r0, 0, 1) + (r1 > 0) + (r2 < 1)")["worst"], 3)


def test_a_bound_that_jumps_at_the_level_ends_with_a_warning(bounded):
    found = bounded([{"family": "bernoulli", "p": 0.005}] * 2, bounds={"max_cells": 50_000})
    assert (found["worst"]["lower"], found["worst"]["upper"], found["worst"]["converged"]) == (1, 2, False)
    assert "between 1 and 2" in found["warnings"][0]


def most_probability(chosen, probabilities):
    """The largest probability that any joint distribution gives to the chosen combinations of atoms."""
    cells = np.array(list(product(*map(range, map(len, probabilities)))))
    margins = [cells[:, risk] == atom for risk, own in enumerate(probabilities) for atom in range(len(own))]
    return -optimize.linprog(-1.0 * chosen, A_eq=margins, b_eq=np.concatenate(probabilities)).fun


def discrete_case(seed):
    rng = np.random.default_rng(seed)
    count = 3 + seed % 2
    values, probabilities = rng.integers(0, 20, (count, 4)).astype(float), rng.dirichlet(np.ones(4), count)
    sums = np.array([sum(row) for row in product(*values)])
    worst = max(s for s in np.unique(sums) if most_probability(sums >= s, probabilities) > 0.4)
    best = min(s for s in np.unique(sums) if most_probability(sums <= s, probabilities) >= 0.6)
    parts = [Tabulated(Distribution(*pair, count=1)) for pair in zip(values, probabilities, strict=True)]
    return Problem(parts, 0, 0.6, 0.002, 10**6, 1e-3), best, worst


@pytest.mark.parametrize("seed", range(6))
def test_discrete_bounds_are_those_of_the_linear_programme(seed):
    problem, best, worst = discrete_case(seed)
    for exact, bracket in ((best, var_bracket(problem, worst=False)), (worst, var_bracket(problem, worst=True))):
        assert bracket.lower == exact == bracket.upper


def test_one_risk_has_no_spread(bounded):
    found = bounded([NORMAL] * 2, "3 - r0")
    assert found["spread"] == 0 and found["best"]["lower"] == pytest.approx(3 + Z995)


@pytest.mark.parametrize(
    ("loss", "sections", "message"),
    [
        ({"a": "r0 * r1", "b": "r1"}, {}, "the component a joins r0, r1. On a simulated run, use `--by component`"),
        ("max(r0, r1)", {}, "Write `loss` as named components"),
        ({"a": "r0", "b": "r1"}, {"total": "max(a + b, 0)"}, "Remove `total`"),
        ({"a": "r0 * r1", "b": "r1"}, {"bounds": {"by": "component"}}, "fitted but not simulated"),
        ("sqrt(r0 + 1) + r1", {}, "the risk r0: .*NaN"),
        ("r0 - r0 + 0 * r1", {}, "depends on no risk"),
    ],
)
def test_other_losses_are_refused_with_the_reason(bounded, loss, sections, message):
    with pytest.raises(InputError, match=message):
        bounded([NORMAL] * 2, loss, **sections)


@pytest.mark.parametrize("sampler", ["random", "importance"])
def test_groups_keep_their_dependence_and_tighten_the_bounds(run_spec, tmp_path, sampler):
    marginals = {name: NORMAL | {"mean": 1, "category": "xy"[name > "b"]} for name in "abcd"}
    simulation = {"scenarios": 100_000, "seed": 1, "sampler": sampler}
    summary = run_spec(small_spec(marginals=marginals, loss={"x": "a + b", "y": "c + d"}, simulation=simulation))
    found = {by: bounds(tmp_path / "run", overrides={"bounds.by": by}) for by in ("risk", "category", "component")}
    for by in ("category", "component"):
        # The quantile has a standard error of 0.6% of itself.
        assert found[by]["worst"]["lower"] - 4 == pytest.approx(2 * 3**0.5 * stats.norm.isf(0.0025), rel=0.025)
        assert found[by]["worst"]["upper"] < found["risk"]["worst"]["lower"] and list(found[by]["parts"]) == ["x", "y"]
    own = found["risk"]["model"]
    assert own["var"] == summary["loss"]["var"]
    assert own["position"] == pytest.approx((own["var"] - found["risk"]["best"]["lower"]) / found["risk"]["spread"])


def test_a_total_may_bend_each_component(run_spec, tmp_path):
    loss, simulation = {"x": "a + b", "y": "c"}, {"scenarios": 100_000, "seed": 1}
    run_spec(small_spec(marginals=normal_risks(*"abc"), loss=loss, total="max(-x, 0) + 2 * y", simulation=simulation))
    parts = bounds(tmp_path / "run", overrides={"bounds.by": "component"})["parts"]
    assert parts == {"x": pytest.approx(3**0.5 * Z995, rel=0.025), "y": pytest.approx(2 * Z995)}


def test_a_component_without_a_mean_is_seen_behind_its_hedge(bounded):
    marginals, loss = [{"family": "pareto", "shape": 0.9, "scale": 1}], {"gross": "r0", "ceded": "-max(r0 - 5, 0)"}
    assert bounded(marginals, loss, bounds={"by": "component"})["tvar"]["worst"] is None


def test_the_command_shows_and_records_the_bounds(run_spec, tmp_path):
    run_spec(small_spec(loss={"x": "a + 1", "y": "b"}))
    changes = ["--set", "report.level=0.9", "--set", "report.basis=mean", "--by", "component"]
    shown = cli("bounds", tmp_path / "run", *changes)
    assert shown.exit_code == 0 and "2 components" in shown.stdout and "of the way" in shown.stdout
    saved = json.loads((tmp_path / "run" / "bounds.json").read_text())
    assert_brackets(saved["worst"], 1 + 2 * stats.norm.isf(0.05))
    assert saved["mean"] == pytest.approx(1)
    assert cli("bounds", tmp_path / "run", "--by", "colour").exit_code == 2
