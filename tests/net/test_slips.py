"""Slips that give a plausible number must draw a warning, and the same specs without them none."""

import pytest

from capmodel import pipeline
from tests.support import small_spec

CLAIMS = {
    "model": "claims",
    "frequency": {"family": "poisson", "mean": 2},
    "severity": {"family": "uniform", "low": 0, "high": 10},
}


def said(warned, words):
    return any(words in warning for warning in warned)


@pytest.mark.parametrize(
    ("attachment", "loss", "expected"),
    [(5, "fire - xl", ""), (5, "fire + xl", "add to the loss"), (5000, "fire - xl", "recovers nothing")],
)
def test_a_treaty_with_the_wrong_sign_or_units(run_spec, warned, attachment, loss, expected):
    treaty = {"type": "xl", "covers": ["fire"], "attachment": attachment, "limit": 5}
    run_spec(
        {
            "submodels": {"fire": CLAIMS},
            "treaties": {"xl": treaty},
            "loss": loss,
            "simulation": {"scenarios": 20_000, "seed": 1},
        }
    )
    assert [words for words in ("add to the loss", "recovers nothing") if said(warned, words)] == [expected] * bool(
        expected
    )


@pytest.mark.parametrize(("second", "alike"), [("market/rates", False), ("Market/rates", True)])
def test_categories_that_differ_in_case(fit_spec, warned, second, alike):
    fit_spec(small_spec(), **{"marginals.a.category": "market/equity", "marginals.b.category": second})
    assert said(warned, "differ only in case") == alike


@pytest.mark.parametrize("category", ["life", None])
def test_a_risk_that_the_risk_margin_cannot_place(run_spec, warned, category):
    margin = {"cost_of_capital": 0.06, "run_off": [1], "discount": [0], "exclude": ["market"]}
    spec = small_spec(report={"risk_margin": margin})
    spec["marginals"]["a"] = spec["marginals"]["a"] | {"category": "market"}
    spec["marginals"]["b"] = spec["marginals"]["b"] | ({"category": category} if category else {})
    run_spec(spec)
    assert said(warned, "the risk margin includes b") == (category is None)


@pytest.mark.parametrize("move", [-4, -400])
def test_a_stress_in_the_wrong_units(run_spec, warned, tmp_path, move):
    run_spec(small_spec(stresses={"fall": {"a": move}}))
    pipeline.stress(tmp_path / "run")
    assert said(warned, "Check the units") == (move == -400)
