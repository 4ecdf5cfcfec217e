import math

import pytest

from tests.support import normal_risks, small_spec


def test_clayton_has_its_closed_forms(run_spec):
    (pair,) = run_spec(small_spec(copula={"family": "clayton", "theta": 2}, correlation=None))["tail_dependence"]
    assert (pair["risks"], pair["lower"], pair["upper"]) == (["a", "b"], pytest.approx(2**-0.5), 0)
    assert [row["level"] for row in pair["joint_exceedance"]] == [0.9, 0.99, 0.995]

    def cdf(u, v):
        return (u**-2 + v**-2 - 1) ** -0.5

    for row in pair["joint_exceedance"]:
        q = row["level"]
        assert row["lower"] == pytest.approx(cdf(1 - q, 1 - q))
        assert row["conditional"]["upper"] == pytest.approx((1 - 2 * q + cdf(q, q)) / (1 - q))
        assert row["lower_upper"] == row["upper_lower"] == pytest.approx(1 - q - cdf(1 - q, q), abs=1e-15)


def test_only_the_largest_risks_are_paired(run_spec):
    loss = " + ".join(f"{size} * {risk}" for size, risk in enumerate("abcdefg", 1))
    pairs = run_spec(small_spec(marginals=normal_risks(*"abcdefg"), loss=loss))["tail_dependence"]
    assert (len(pairs), pairs[0]["risks"]) == (10, ["f", "g"])
    assert {risk for pair in pairs for risk in pair["risks"]} == set("cdefg")


def test_submodels_are_simulated_unless_independent(run_spec):
    def shocks(risk, **keys):
        severity = {"family": "exponential", "mean": 1}
        return {"model": "poisson_shocks", "shocks": [{"rate": 1, "hits": {risk: severity}}], **keys}

    submodels = {"tied": shocks("storm", driver="a"), "free": shocks("quake")}
    summary = run_spec(small_spec(submodels=submodels, loss="a + b + storm + quake"))
    pairs = {tuple(pair["risks"]): pair for pair in summary["tail_dependence"]}
    tied, free = pairs["a", "storm"], pairs["storm", "quake"]
    assert (tied["lower"], tied["upper"], free["upper"], free["simulated_scenarios"]) == (None, None, 0, None)
    assert free["joint_exceedance"][0]["upper"] == pytest.approx(0.01)
    row = tied["joint_exceedance"][0]["conditional"]
    assert row["upper"] > 0.95
    # The lowest tenth of storm is drawn by lot from its years with no shock, which are the lowest e^-1 of a.
    assert row["lower"] == pytest.approx(0.1 * math.e, abs=4 / math.sqrt(0.1 * tied["simulated_scenarios"]) / 2)
