"""The bounds against formulas and the model's own simulation."""

import json
import math

import pytest
from scipy import stats

from capmodel import pipeline
from capmodel.errors import InputError
from capmodel.pipeline.bounding import bounds
from tests.support import Z995, cli, normal_risks, small_spec

NORMAL = {"family": "normal", "mean": 0, "sd": 1}
QUICK = {"max_cells": 100_000}  # cuts short only the bounds that are near 0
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
    assert_brackets(found["tvar"]["best_bracket"], 2 * math.sqrt(800) - 1 + bottom)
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


def test_a_tvar_that_does_not_exist_has_no_bracket(bounded, tmp_path):
    bounded([NORMAL, {"family": "pareto", "shape": 0.8, "scale": 1}])
    assert cli("bounds", tmp_path / "run", "--set", "report.measure=tvar").exit_code == 0
    found = json.loads((tmp_path / "run" / "bounds.json").read_text())
    assert found["worst"]["upper"] is found["best"]["lower"] is found["spread"] is None
    assert found["var"]["worst"]["converged"]


def test_gains_constants_variables_and_a_linear_total(bounded):
    variables = {"half": "1 / 2", "both": "half * (r0 - r1)"}
    found = bounded([NORMAL] * 2, {"a": "both + 1", "b": "both"}, variables=variables, total="2 * (a + b) + 3")
    assert_brackets(found["worst"], 5 + 4 * stats.norm.isf(0.0025))
    assert_brackets(found["best"], 5 + 4 * stats.norm.ppf(0.995 / 2))
    assert found["comonotonic"] == pytest.approx(5 + 4 * Z995)
    assert (found["tvar"]["best"], found["tvar"]["worst"]) == pytest.approx((5, 5 + 4 * NORMAL_TVAR), rel=1e-6)
    assert_brackets(found["tvar"]["best_bracket"], 5)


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


@pytest.mark.parametrize(("p", "worst"), [(0.0025, 0), (0.005, 1), (0.00501, 2)])
def test_a_bound_that_jumps_at_the_level_takes_the_vars_own_side(bounded, p, worst):
    found = bounded([{"family": "bernoulli", "p": p}] * 2)["worst"]
    assert (found["lower"], found["upper"]) == (worst, worst)


def test_events_on_continuous_risks_are_discrete(bounded):
    chances, amounts = [0.0046, 0.002, 0.0031, 0.0027, 0.0046, 0.0012, 0.0039], [70, 190, 160, 20, 270, 220, 100]
    terms = (f"{x} * (r{i} > {stats.norm.isf(p)})" for i, (p, x) in enumerate(zip(chances, amounts, strict=True)))
    found = bounded([NORMAL] * 7, " + ".join(terms))["worst"]
    assert (found["lower"], found["upper"], found["proof"]) == (580, 580, "linear programme")


def test_a_bracket_that_is_too_wide_says_so(bounded):
    found = bounded([{"family": "pareto", "shape": 2, "scale": 1}] * 8, bounds={"max_cells": 1000})
    worst = found["worst"]
    assert not worst["converged"] and worst["lower"] < 2 * math.sqrt(8 * 7 / 0.005) - 8 < worst["upper"]
    assert worst["lower"] < worst["estimate"] <= worst["upper"]
    assert any("worst VaR is known only" in text and "unproved" in text for text in found["warnings"])


def test_one_risk_has_no_spread(bounded):
    found = bounded([NORMAL] * 2, "3 - r0")
    assert found["spread"] == 0 and found["best"]["lower"] == pytest.approx(3 + Z995)


@pytest.mark.parametrize(
    ("loss", "by", "message"),
    [
        ({"a": "r0 * r1", "b": "r1"}, "risk", "the component a joins r0, r1. Use `--by component`, or leave `by`"),
        ("max(r0, r1)", "risk", "Leave `by` unset"),
        ("r0 + r1", "entity", "no entities"),
        ("sqrt(r0 + 1) + r1", "auto", "the risk r0: .*NaN"),
        ("r0 - r0 + 0 * r1", "auto", "depends on no risk"),
    ],
)
def test_a_split_that_cannot_be_had_is_refused_with_the_reason(bounded, loss, by, message):
    with pytest.raises(InputError, match=message):
        bounded([NORMAL] * 2, loss, bounds={"by": by})


def test_with_no_flags_only_risks_that_share_a_term_keep_their_dependence(bounded):
    simulation = {"scenarios": 200_000, "seed": 1}
    found = bounded([NORMAL] * 3, "max(r0 + r1, -99) + sqrt(2) * r2", simulation=simulation, bounds=QUICK)
    assert (found["by"], list(found["parts"])) == ("group", ["r0 & r1", "r2"])
    assert "r0 & r1" in found["bounded"] and "200,000 scenarios" in found["bounded"]
    # The simulated half has a standard error of 0.5% of itself.
    assert found["worst"]["upper"] == pytest.approx(2 * math.sqrt(2) * stats.norm.isf(0.0025), rel=0.01)


@pytest.mark.parametrize("by", ["auto", "component"])
def test_a_source_is_bounded_net_of_its_treaty(bounded, by):
    severity = {"family": "uniform", "low": 9, "high": 10}
    sections = {
        "submodels": {
            "large": {"model": "claims", "frequency": {"family": "poisson", "mean": 0.5}, "severity": severity}
        },
        "treaties": {"xl": {"type": "xl", "covers": ["large"], "attachment": 4, "limit": 99}},
        "simulation": {"scenarios": 16_000, "seed": 1},
    }
    found = bounded(
        [NORMAL], {"large_net": "large - xl", "other": "r0"}, bounds={"by": by, "tolerance": 0.02}, **sections
    )
    assert sorted(found["parts"].values()) == pytest.approx([Z995, 4 * stats.poisson.ppf(0.995, 0.5)])


def test_a_loss_that_is_no_sum_is_bounded_with_its_interaction(run_spec, tmp_path):
    run_spec(small_spec(loss={"x": "a", "y": "b"}, total="max(x + y, 0)", bounds=QUICK))
    found = bounds(tmp_path / "run")
    assert list(found["parts"]) == ["a", "b", "(interaction)"] and "may pass them" in found["warnings"][0]
    assert found["best"]["upper"] < found["model"]["var"] < found["worst"]["lower"]


def test_each_entity_and_view_has_its_own_measure_and_level(run_spec, tmp_path):
    entities = {"p": {"loss": "x + y"}, "q": {"loss": "2 * y - a", "measure": "tvar", "level": 0.9}}
    views = {"net": {"loss": "loss - q", "level": 0.9}, "none": "0 * x"}
    run_spec(small_spec(loss={"x": "a", "y": "b"}, entities=entities, views=views, bounds=QUICK))
    found = bounds(tmp_path / "run")
    assert_brackets(found["entities"]["p"]["worst"], 2 * stats.norm.isf(0.0025))
    assert_brackets(found["views"]["net"]["worst"], 2 * stats.norm.isf(0.05))
    own, tvar = found["entities"]["q"], stats.norm.pdf(stats.norm.isf(0.1)) / 0.1
    assert_brackets(own["worst"], 3 * tvar)
    assert_brackets(own["best"], tvar)
    assert own["var"]["worst"]["upper"] < own["worst"]["lower"] and "views.none: has no bounds" in found["warnings"][-1]
    by_entity = bounds(tmp_path / "run", overrides={"bounds.by": "entity"}, entities=["p"])
    assert by_entity["parts"] == pytest.approx({"p": 3**0.5 * Z995, "q": 3**0.5 * Z995}, rel=0.06)
    assert list(by_entity["entities"]) == ["p"] and "views" not in by_entity
    with pytest.raises(InputError, match="Did you mean 'net'"):
        bounds(tmp_path / "run", entities=["nett"])


@pytest.mark.parametrize("sampler", ["random", "importance"])
def test_groups_keep_their_dependence_and_tighten_the_bounds(run_spec, tmp_path, sampler):
    marginals = {name: NORMAL | {"mean": 1, "category": "xy"[name > "b"]} for name in "abcd"}
    simulation = {"scenarios": 100_000, "seed": 1, "sampler": sampler}
    summary = run_spec(
        small_spec(marginals=marginals, loss={"x": "a + b", "y": "c + d"}, simulation=simulation, bounds=QUICK)
    )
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
