"""The command, from a spec to validation.json."""

import json
import math

import numpy as np
import pytest
from scipy import special, stats

from capmodel import pipeline
from capmodel.analysis.validation import context
from capmodel.pipeline.validating import validate
from capmodel.results.record import from_json
from capmodel.results.validation import Validation
from tests.analysis.validation.support import data_spec, t_rows
from tests.support import cli, normal_risks, small_spec

DATED = {"date": "date"}


def notes(found):
    return " ".join(found["notes"])


def test_the_sequence_finds_the_t(validated, tmp_path):
    names = ["independence", "gaussian", "t", "survival_gumbel", "fgm"]
    found = validated(data_spec(tmp_path, t_rows(400, 3, 0.5, 2.5)), candidates=names)
    t = found["candidates"]["t"]
    assert found["preferred"] == "t" and t["bic"] == pytest.approx(4 * math.log(400) - 2 * t["loglik"])
    first = found["likelihood_ratios"][0]
    assert (first["simple"], first["rich"], first["boundary"]) == ("gaussian", "t", True) and first["p_value"] < 1e-6
    versus = next(test for test in found["non_nested"] if test["first"] == "t")
    assert versus["favours"] == "t"
    assert versus["log_bayes_factor"] == pytest.approx((found["candidates"]["survival_gumbel"]["bic"] - t["bic"]) / 2)
    assert (
        found["goodness_of_fit"]["gaussian"]["ad0"]["p_value"]
        == 1 / 21
        < found["goodness_of_fit"]["t"]["ad0"]["p_value"]
    )
    assert found["model"]["goodness_of_fit"] == found["goodness_of_fit"]["gaussian"]
    assert found["candidates"]["fgm"]["aic"] is None and "fgm is not compared" in notes(found)


def test_groupings_are_searched_and_paid_for(validated, tmp_path):
    rows = np.column_stack([t_rows(300, 2, 0.5, 1.5), np.random.default_rng(5).standard_normal(300)])
    found = validated(data_spec(tmp_path, rows), candidates=["t", "grouped_t"], bootstrap=1)
    assert len(found["groupings"]) == 3 and found["candidates"]["grouped_t"]["groups"] == [["a", "b"], ["c"]]
    (test,) = found["likelihood_ratios"]
    assert test["p_value"] == pytest.approx(3 * stats.chi2.sf(test["statistic"], 1))
    assert "too few for any test to reject" in " ".join(found["verdict"])


def test_heavy_ties_are_not_held_against_the_true_family(validated, tmp_path):
    found = validated(data_spec(tmp_path, np.clip(np.round(t_rows(600, 2, 0.6, 1e6)), -1, 2)), bootstrap=60)
    tests = found["goodness_of_fit"]["gaussian"]
    assert min(tests[name]["p_value"] for name in ("ad0", "ad2", "ks1", "ks2", "copula_cvm", "copula_ks")) > 0.02


def test_a_likelihood_ratio_of_tied_rows_is_bootstrapped(validated, tmp_path):
    spec = data_spec(tmp_path, np.round(t_rows(200, 2, 0.6, 1e6)))
    found = validated(spec, candidates=["independence", "gaussian"])
    (test,) = found["likelihood_ratios"]
    assert test["method"] == "bootstrap" and test["p_value"] < test["bootstrap_p_value"] == 1 / 21
    assert found["sample"]["tied"] == ["a", "b"] and "read as intervals" in notes(found)


def test_the_model_is_seen_through_the_datas_ties(validated, tmp_path):
    """Behind 80% zeros, τ-b is far from the copula's own τ, and average ranks would favour a t."""
    rows = np.maximum(t_rows(1500, 2, 0.6, 1e6) - 0.84, 0)
    spec = data_spec(tmp_path, rows, correlation={"default": 0.6})
    found = validated(spec, candidates=["gaussian", "t"], detailed_pairs=1, bootstrap=3)
    large = np.maximum(t_rows(200_000, 2, 0.6, 1e6, seed=2) - 0.84, 0)
    (pair,), (tails,) = found["pairs"], found["tail_functions"]
    assert pair["tied"] and pair["model"]["kendall"] == pytest.approx(stats.kendalltau(*large.T).statistic, abs=0.01)
    assert pair["model"]["interval"][0] < 0.6 < pair["model"]["interval"][1] and not pair["model"]["outside"]
    assert found["candidates"]["gaussian"]["matrix"][0][1] == pytest.approx(0.6, abs=0.1)
    assert found["preferred_by_bic"] == "gaussian" and pair["asymmetry"] is None
    # Inside the zeros, rows share their places equally.
    both, one = (large == 0).all(axis=1).mean(), (rows == 0).mean(axis=0)
    at = tails["z"].index(0.1)
    assert tails["lower"]["fitted"][at] == pytest.approx(0.1 * both / one.prod(), rel=0.03)
    assert tails["lower"]["without_ties"][at] > 3 * tails["lower"]["fitted"][at]
    assert tails["tau"]["fitted"] == pytest.approx(tails["tau"]["empirical"], abs=0.05)


def test_families_are_oriented_and_tabled_pair_by_pair(validated, tmp_path):
    rows = t_rows(150, 3, 0.6, 1e6) * [1, -1, 1]
    found = validated(
        data_spec(tmp_path, rows), candidates=["gaussian", "t", "gumbel", "frank"], detailed_pairs=3, bootstrap=1
    )
    assert found["candidates"]["frank"]["flipped"] == ["b"] and found["candidates"]["gumbel"]["loglik"] > 30
    pair, u = found["pairs"][0], stats.rankdata(rows[:, :2], axis=0) / 151
    x, gaussian = special.ndtri(u), pair["candidates"]["gaussian"]
    loglik = stats.multivariate_normal(cov=gaussian["matrix"]).logpdf(x).sum() - stats.norm.logpdf(x).sum()
    assert gaussian["loglik"] == pytest.approx(loglik) and gaussian["matrix"][0][1] < -0.4
    assert pair["preferred"] == min(pair["candidates"], key=lambda name: pair["candidates"][name]["aic"])
    assert [(test["simple"], test["rich"]) for test in pair["likelihood_ratios"]] == [("gaussian", "t")]
    assert from_json(Validation, found).pairs[0].candidates["gumbel"].flipped in (("a",), ("b",))


def test_a_fit_that_is_mere_independence_is_rejected(validated, tmp_path):
    spec = data_spec(tmp_path, t_rows(60, 3, 0.6, 1e6) * [1, -1, 1], copula={"family": "gumbel"}, correlation=None)
    found = validated(spec, candidates=["gumbel", "gaussian"])
    assert found["candidates"]["gumbel"]["loglik"] == 0 and "independence" in found["candidates"]["gumbel"]["rejected"]
    assert found["goodness_of_fit"]["gumbel"]["overall"]["p_value"] == 1 / 21
    assert found["candidates"]["gaussian"]["rejected"] is None and "candidate(s): gumbel." in " ".join(found["verdict"])


def test_a_stated_correlation_is_held_flagged_and_rejected(validated, tmp_path):
    pairs = [{"risks": ["a", "b"], "value": -0.3}, {"risks": ["a", "c"], "value": 0.5}]
    spec = data_spec(tmp_path, t_rows(200, 3, 0.5, 50), correlation={"pairs": pairs, "estimate": "spearman"})
    spec["marginals"] |= normal_risks("lapse")
    spec["correlation"]["default"] = 0
    found = validated(spec)
    models = [pair["model"] for pair in found["pairs"]]
    assert [(one["source"], one["outside"]) for one in models] == [
        ("stated", True),
        ("stated", False),
        ("estimated", False),
    ]
    assert models[1]["interval"][0] < 0.5 < models[1]["interval"][1]
    own = found["model"]["goodness_of_fit"]
    assert own["refitted"] and own["copula_cvm"]["p_value"] == 1 / 21
    assert found["judgement"] == {"risks": ["lapse"], "pairs": 3}


def test_a_correlation_that_repair_moves_outside_is_flagged(validated, tmp_path):
    spec = data_spec(tmp_path, t_rows(500, 2, 0.8, 50))
    spec["marginals"] |= normal_risks("c")
    spec["correlation"] = {"risks": ["a", "b", "c"], "matrix": [[1, 0.8, 0.9], [0.8, 1, -0.9], [0.9, -0.9, 1]]}
    model = validated(spec)["pairs"][0]["model"]
    assert model["repaired"] and model["outside"] and not model["outside_before_repair"]


def test_rolling_windows_and_tails(validated, tmp_path):
    rows = np.vstack([t_rows(100, 3, 0.9, 4), t_rows(100, 3, 0.9, 4, seed=2) * [1, -1, 1]])
    spec = data_spec(tmp_path, rows, data=DATED, copula={"family": "t", "df": 4}, correlation={"default": 0.9})
    found = validated(spec, detailed_pairs=3, window=60, bootstrap=1)
    broken, steady = (pair["rolling"] for pair in found["pairs"][:2])
    assert broken["end"][0] == "1984-12-31" and broken["spearman"]["common_fisher"] is None
    assert broken["kendall"]["value"][-1] == pytest.approx(stats.kendalltau(*rows[-60:, :2].T).statistic)
    lows, highs = np.array(steady["spearman"]["fisher"]).T
    assert steady["spearman"]["common_fisher"] == [lows.max(), highs.min()]
    pair, together = found["tail_functions"][1], found["tail_functions"][-1]
    at = pair["z"].index(0.1)
    assert pair["upper"]["empirical"][at] == pytest.approx(
        (stats.rankdata(rows[:, ::2], axis=0) > 180).all(axis=1).mean() / 0.1
    )
    assert pair["upper"]["band"][at][0] < pair["upper"]["fitted"][at] < pair["upper"]["band"][at][1]
    limit = 2 * stats.t.sf(math.sqrt(5 * 0.1 / 1.9), 5)
    assert pair["far_tail"]["fitted"][-1] == pytest.approx(limit, rel=1e-4)
    assert together["risks"] == ["a", "b", "c"]
    signs = 1 if not together["flipped"] else -1 / 3
    assert together["tau"]["fitted"] == pytest.approx(signs * 2 / math.pi * math.asin(0.9), abs=0.005)
    rho, x = found["gaussian_equivalent"]["same_side"][0][2], special.ndtri(0.005)
    assert 1 - 2 * special.owens_t(x, math.sqrt((1 - rho) / (1 + rho))) / 0.005 == pytest.approx(
        pair["upper"]["fitted"][0]
    )


def test_series_that_share_few_rows(validated, tmp_path):
    rows = t_rows(100, 4, 0.5, 9)
    rows[8:, 2], rows[:97, 3] = np.nan, np.nan
    correlation = {"estimate": "kendall", "default": 0}
    found = validated(data_spec(tmp_path, rows, family="normal", data=DATED, correlation=correlation))
    assert found["sample"]["risks"] == ["a", "b"] and found["sample"]["left_out"] == ["c", "d"]
    assert [pair["fisher_interval"] is None for pair in found["pairs"]] == [False, True, True]
    assert found["marginals"]["c"]["tests"] is None and found["judgement"]["pairs"] == 3
    assert "a/c, b/c have too few observations" in notes(found) and "c (8), d (3): too few" in notes(found)


def test_many_risks_are_refitted_quickly(validated, tmp_path):
    spec = data_spec(tmp_path, t_rows(120, 14, 0.3, 3), correlation={"estimate": "kendall"})
    found = validated(spec)
    tests = found["goodness_of_fit"]["gaussian"]
    assert tests["ad0"]["p_value"] == 1 / 21 and tests["copula_cvm"] is None and len(found["pairs"]) == 91
    assert "quick estimator" in notes(found)


@pytest.mark.parametrize("family", ["comonotonic", "independence", "gumbel"])
def test_other_families_of_the_model(validated, tmp_path, family):
    spec = data_spec(tmp_path, t_rows(150, 2, -0.5, 9), copula={"family": family}, correlation=None)
    spec["marginals"] |= normal_risks("c")
    spec["copula"] |= {"theta": 2} if family == "gumbel" else {}
    found = validated(spec, detailed_pairs=1)
    assert (
        found["model"]["goodness_of_fit"]["copula_cvm"]["p_value"] == 1 / 21 and found["pairs"][0]["model"]["outside"]
    )
    assert found["tail_functions"][0]["flipped"] == ["b"]


def test_the_seed_fixes_the_result_whatever_the_workers(validated, tmp_path, monkeypatch):
    spec = data_spec(tmp_path, t_rows(60, 2, 0.5, 5), copula={"family": "t", "df": 4})
    alone = validated(spec, parameter_risk={"replicates": 6, "scenarios": 2000})
    assert (
        validate(tmp_path / "run", workers=1, overrides={"validation.seed": 2})["goodness_of_fit"]
        != alone["goodness_of_fit"]
    )
    monkeypatch.setattr(context, "_WORTH_A_PROCESS", 0)
    assert validate(tmp_path / "run", workers=2) == alone


def test_the_command_on_a_model_of_pure_judgement(write_spec, tmp_path):
    pipeline.fit(write_spec(small_spec()), tmp_path / "run")
    result = cli("validate", tmp_path / "run", "--seed", 7, "--set", "validation.parameter_risk={}")
    assert result.exit_code == 0 and "Judgement, with no data to test it: a, b." in result.stdout
    saved = json.loads((tmp_path / "run" / "validation.json").read_text())
    assert (saved["seed"], saved["preferred"], saved["parameter_risk"]) == (7, None, None)
    for key, message in {"candidates=[gumble]": "Did you mean 'gumbel'", "risks=[a, b]": "no data for a, b"}.items():
        refused = cli("validate", tmp_path / "run", "--set", f"validation.{key}")
        assert refused.exit_code == 2 and message in refused.stderr


def test_the_terminal_shows_the_figures(validated, tmp_path):
    found = validated(
        data_spec(tmp_path, t_rows(60, 2, 0.5, 5), family="normal"), parameter_risk={"replicates": 3, "scenarios": 2000}
    )
    shown = cli("validate", tmp_path / "run", "--workers", 1).stdout
    assert f"{found['candidates']['gaussian']['aic']:.1f}" in shown and f"{found['pairs'][0]['kendall']:.2f}" in shown
    assert "AIC prefers gaussian" in shown and "Parameter risk: SCR" in shown
