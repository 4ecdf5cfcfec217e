"""Generated specs, run by capmodel and by a plain simulator.

CAPMODEL_NET_SPECS=400 CAPMODEL_NET_SEED=1 pytest tests/net runs the long set: that many specs here, and a quarter as
many in test_invariances.py. A failure prints its spec, and `-k` with its number runs it alone.
"""

import copy

import numpy as np
import pytest

from capmodel import pipeline
from tests.net import plain, specs
from tests.net.agreement import Comparison

UNBOUNDED = ("normal", "lognormal", "student_t", "gamma", "weibull", "pareto", "gpd")


def moves_for(spec):
    """A move of the first risk that has room for one, and whose percentile no submodel reads."""
    read = [submodel.get(key) for submodel in spec.get("submodels", {}).values() for key in ("driver", "factor")]
    free = [
        risk for risk, marginal in spec["marginals"].items() if marginal["family"] in UNBOUNDED and risk not in read
    ]
    return dict.fromkeys(free[:1], 1.5)


def findings(number, folder):
    case, run = specs.case(number), folder / "run"
    moves = moves_for(case.spec) if number % 3 == 0 else {}
    case.spec |= {"stresses": {"moved": moves}} if moves else {}
    summary = pipeline.run(case.write(folder), run, html=False, workers=1)
    stressed = pipeline.stress(run, workers=1) if moves else None

    def opinion(seed):
        comparison = Comparison(case, summary, run, seed)
        if stressed:
            named = {
                kind: {name: part["stresses"]["moved"] for name, part in stressed.get(kind, {}).items()}
                for kind in ("entities", "views")
            }
            comparison.stress(moves, stressed["stresses"]["moved"] | named)
        return comparison.everything()

    found = opinion(0)
    # Our pools can add more noise than we allow for, so a figure must be out the same way against a second sample.
    if found.faults and not found.sides & opinion(1000).sides:
        found.faults.clear()
    return found, case


@pytest.mark.parametrize("number", range(specs.LONG) or [1, 4, 7, 8, 9, 11])
def test_the_plain_simulator_agrees(number, tmp_path):
    found, case = findings(number, tmp_path)
    assert not found.faults, "\n".join([*found.faults, str(case), f"The run is in {tmp_path}"])
    assert found.checked > 20


def test_the_net_catches_a_risk_that_is_a_tenth_too_large(tmp_path):
    normal = {"family": "normal", "mean": 0, "sd": 1, "category": "market"}
    spec = {
        "marginals": {"a": normal, "b": dict(normal)},
        "copula": {"family": "independence"},
        "loss": {"p": "2 * a", "q": "b"},
        "simulation": {"scenarios": 50_000, "seed": 1, "sampler": "random"},
        "report": {"measure": "var", "level": 0.975, "basis": "zero", "thresholds": [3], "events": {}},
    }
    wrong = copy.deepcopy(spec)
    wrong["marginals"]["a"]["sd"] = 1.1
    summary = pipeline.run(specs.Case(wrong, {}).write(tmp_path), tmp_path / "run", html=False, workers=1)
    faults = "\n".join(Comparison(specs.Case(spec, {}), summary, tmp_path / "run").everything().faults)
    for figure in ("the SCR (", "stand-alone of a", "stand-alone of market", "allocation to p, of TVaR", "P(loss > 3"):
        assert figure in faults


def test_the_plain_treaties_on_a_year_worked_by_hand():
    treaties = {
        "layer": {
            "type": "xl",
            "covers": ["s"],
            "attachment": 10,
            "limit": 10,
            "aggregate_deductible": 3,
            "share": 0.5,
        },
        "quota": {"type": "quota_share", "covers": ["s"], "share": 0.1, "event_limit": 20, "net_of": ["layer"]},
    }
    treaties["layer"] |= {"reinstatements": 1, "reinstatement_rates": [0.5], "premium": 2}
    claims = {"s": (np.zeros(4, int), np.array([0.1, 0.2, 0.3, 0.4]), np.array([15.0, 22, 30, 12]))}
    # The layer takes 5 - 3, 10, 8 and 0, and pays half. That leaves 14, 17, 26 and 12, of which one is capped at 20.
    names = plain.recoveries(treaties, claims, 1)
    assert [names[name][0] for name in ("layer", "layer_premium", "quota")] == pytest.approx([10, 3, 6.3])
