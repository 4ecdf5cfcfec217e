"""Fitting an Erlang mixture, and running it from a spec."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from capmodel.capital.closed_forms import closed_forms
from capmodel.capital.measures.tvar import TVaR
from capmodel.numerics import erlang_fit
from capmodel.numerics.erlang_fit import fit_erlang

STATED = {"scale": 2, "weights": [0.6, 0.4], "shapes": [[1, 4], [12, 9]]}


def draw(count, scale, weights, shapes, seed=1):
    rng = np.random.default_rng(seed)
    return rng.gamma(np.array(shapes)[rng.choice(len(weights), count, p=weights)], scale)


def loglik(rows, scale, weights, shapes):
    return np.log(stats.gamma.pdf(rows[:, None], shapes, scale=scale).prod(axis=2) @ weights).sum()


def spec(loss="a + b", report=None, **keys):
    return {
        "submodels": {"lines": {"model": "erlang_mixture", "risks": ["a", "b"], **keys}},
        "loss": loss,
        "simulation": {"scenarios": 30_000, "seed": 1},
        "report": report or {},
    }


@pytest.fixture
def data(tmp_path):
    def write(rows, header="a,b"):
        np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header=header, comments="")
        return {"file": "rows.csv"}

    return write


@pytest.mark.parametrize(
    "truth",
    [
        STATED,
        {"scale": 1e-3, "weights": [0.5, 0.3, 0.2], "shapes": [[3000, 5000], [3300, 4800], [4000, 6000]]},
        {"scale": 1e6, "weights": [0.7, 0.3], "shapes": [[2], [9]]},
        {"scale": 3, "weights": [1], "shapes": [[1]]},
    ],
)
def test_fit_finds_the_components_and_beats_the_truth(truth, warned):
    rows = draw(1500, **truth)
    fit, count = fit_erlang({}, rows), len(truth["weights"])
    found = fit.mixture
    assert len(found.weights) == count and fit.converged and not warned
    assert fit.loglik == pytest.approx(loglik(rows, found.scale, found.weights, found.shapes), rel=1e-9)
    assert -1e-3 < fit.loglik - loglik(rows, **truth) < 20  # half a χ² on at most 9 df
    assert fit.bic == pytest.approx(count * (rows.shape[1] + 1) * math.log(1500) - 2 * fit.loglik)
    assert found.scale * found.weights @ found.shapes.sum(axis=1) == pytest.approx(rows.sum(axis=1).mean())
    assert fit_erlang({}, rows).loglik == fit.loglik


def test_no_single_change_of_a_shape_improves_the_fit():
    rows = np.random.default_rng(2).lognormal(0, 0.6, (600, 2))
    fit = fit_erlang({}, rows)
    found = fit.mixture
    for move in np.vstack([np.eye(found.shapes.size), -np.eye(found.shapes.size)]):
        shapes = np.maximum(found.shapes + move.reshape(found.shapes.shape), 1)
        assert loglik(rows, found.scale, found.weights, shapes) < fit.loglik + 2e-3


@pytest.mark.parametrize("keys", [["scale"], ["shapes"], ["scale", "shapes"], ["weights", "shapes"], list(STATED)])
def test_what_is_stated_is_held(keys):
    rows = draw(800, **STATED)
    fit = fit_erlang({key: STATED[key] for key in keys}, rows)
    assert all(np.array_equal(getattr(fit.mixture, key), STATED[key]) for key in keys)
    assert -1e-6 < fit.loglik - loglik(rows, **STATED) < 15


def test_ties_and_few_rows_do_not_collapse_the_scale():
    for rows in (np.repeat([[1.0], [2.0], [3.0], [7.0]], 50, axis=0), draw(5, **STATED)):
        assert fit_erlang({}, rows).mixture.scale > 0.01


def test_limits_are_kept_and_reported(monkeypatch, warned):
    rows = np.random.default_rng(2).lognormal(0, 0.8, (400, 1))
    assert len(fit_erlang({"max_components": 2}, rows).mixture.weights) == 2 and not warned
    monkeypatch.setattr(erlang_fit, "_FINAL_STEPS", 0)
    assert not fit_erlang({}, rows).converged and "did not converge" in warned[0]
    fit_erlang({}, 1 + 1e-9 * rows)
    assert "largest shape" in warned[-1]


def test_zero_or_negative_data_is_refused_by_line(refusal, data):
    rows = draw(20, **STATED)
    rows[3, 1], rows[10, 0] = 0, -2
    message = refusal(spec(data=data(rows)))
    assert "rows.csv:5:" in message and "lines 5 (b = 0), 12 (a = -2)" in message and "add a constant" in message
    marginal = {"family": "erlang_mixture", "data": {"file": "rows.csv", "column": "a"}}
    assert "rows 11 (-2)" in refusal({"marginals": {"a": marginal}, "loss": "a"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scale": 1}, "no `data` to fit weights and shapes"),
        (STATED | {"weights": [0.5, 0.4]}, "weights: must add up to 1"),
        (STATED | {"weights": [1]}, "`shapes` has 2 components"),
        (STATED | {"shapes": [[1, 2], [3]]}, "shapes[1]: has 1 entries"),
        (STATED | {"shapes": [[1, 2], [3, 1.5]]}, "whole number"),
        (STATED | {"risks": ["a", "a"]}, "name is taken"),
        (STATED | {"max_components": 3}, "has no effect"),
        ({"weights": [1]}, "need `shapes`"),
    ],
)
def test_faulty_parameters_are_refused(refusal, keys, message):
    assert message in refusal(spec(**keys))


def test_constant_data_is_refused(refusal, data):
    assert "every row is the same" in refusal(spec(data=data(np.ones((9, 2)))))


def test_columns_of_unlike_size_draw_a_warning(fit_spec, data):
    rows = draw(200, **STATED)
    assert not fit_spec(spec(data=data(rows, "x,y"), columns=["x", "y"])).warnings
    assert "differ too much in size" in fit_spec(spec(data=data(rows * [1, 1000]))).warnings[0]


def test_exact_figures_stand_beside_the_simulated_ones(run_spec):
    content = spec({"one": "rate * both", "premium": "-7"}, {"thresholds": [20], "basis": "mean"}, **STATED)
    summary = run_spec(content | {"variables": {"rate": "1 / 2", "both": "a + b"}})

    def survival(x):
        return stats.gamma.sf(x + 7, [5, 21]) @ [0.6, 0.4]

    exact, var = summary["exact"], optimize.brentq(lambda x: survival(x) - 0.005, 0, 99, xtol=1e-13)
    assert exact["var"] == pytest.approx(var, rel=1e-11)
    assert exact["tvar"] == pytest.approx(var + integrate.quad(survival, var, np.inf)[0] / 0.005, rel=1e-8)
    assert exact["scr"] == pytest.approx(var - (11.4 - 7))
    premium = integrate.quad(survival, 20, np.inf)[0]
    assert exact["thresholds"] == [pytest.approx({"threshold": 20, "probability": survival(20), "stop_loss": premium})]
    assert abs(summary["scr"]["value"] - exact["scr"]) < 4.5 * summary["scr"]["standard_error"]


@pytest.mark.parametrize("loss", ["a + 2 * b", "a + min(b, 3)", "-a - b"])
def test_other_losses_have_no_exact_figures(run_spec, loss):
    assert run_spec(spec(loss, **STATED))["exact"] is None


def test_a_marginal_is_fitted_and_has_exact_figures(run_spec, data):
    rows = draw(2000, **STATED)
    marginal = {"family": "erlang_mixture", "data": data(rows) | {"column": "a"}}
    summary = run_spec({"marginals": {"a": marginal}, "loss": "a", "simulation": {"scenarios": 10_000, "seed": 1}})
    assert summary["exact"]["mean"] == pytest.approx(rows[:, 0].mean())
    assert summary["exact"]["var"] == pytest.approx(stats.gamma.isf(0.005 / 0.4, 12, scale=2), rel=0.05)


@pytest.mark.parametrize("basis", ["zero", "mean"])
def test_exact_allocation_agrees_with_quadrature_and_the_simulation(fit_spec, run_spec, basis):
    content = spec("3 * (a + b) - 7", {"basis": basis}, base={"a": 1, "b": 2}, **STATED)
    model, simulated = fit_spec(content), run_spec(content)["allocation"]["by_risk"]
    exact = closed_forms(model, model.loss, TVaR(0.995), less_mean=basis == "mean")
    total, weights, shapes = (exact.var + 7) / 3, np.array([0.6, 0.4]), np.array([[1, 4], [12, 9]])

    def mean_of_a(other):
        a = np.linspace(0, 200, 40_001)[:, None]
        density = (stats.gamma.pdf(a, shapes[:, 0], scale=2) * other(total - a, shapes[:, 1], scale=2)) @ weights
        return np.trapezoid(a[:, 0] * density) / np.trapezoid(density)

    origin = 10.8 if basis == "mean" else 1
    assert exact.allocation["a"].var == pytest.approx(3 * (mean_of_a(stats.gamma.pdf) - origin), rel=1e-6)
    assert exact.allocation["a"].tvar == pytest.approx(3 * (mean_of_a(stats.gamma.sf) - origin), rel=1e-6)
    assert sum(share.tvar for share in exact.allocation.values()) == pytest.approx(exact.scr)
    assert exact.allocation.keys() == simulated.keys()
    for risk, row in simulated.items():
        assert exact.allocation[risk].var == pytest.approx(row["var"], abs=4.5 * row["var_standard_error"] + 1e-9)
    laws = [stats.gamma(shape, loc=-7, scale=6) for shape in (5, 21)]
    assert exact.moments == pytest.approx([weights @ [law.moment(order) for law in laws] for order in range(1, 6)])
    assert model.evidence.submodels["lines"].moments_of_sum[1] == pytest.approx(4 * weights @ [5 * 6, 21 * 22])
