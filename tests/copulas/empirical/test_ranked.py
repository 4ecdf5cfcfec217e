"""The empirical copula, added risks, and Iman-Conover."""

import numpy as np
import pytest
from scipy import stats

from capmodel.copulas.empirical.iman_conover import ImanConover
from capmodel.copulas.independence import Independence
from capmodel.engine.simulator import Simulator
from capmodel.model import Model
from capmodel.numerics.streams import RandomDraws
from tests.copulas.cases_elliptical import MATRIX, RISKS
from tests.support import assert_frequency, normal_risks, small_spec

_X, _Y = np.random.default_rng(3).standard_normal((2, 300))
# Far from a Gaussian copula, and with ties.
ROWS = np.column_stack([_X, np.round(np.abs(_X) + _X / 2 + _Y / 3, 1)]).round(6)


@pytest.fixture
def scenario_spec(tmp_path):
    np.savetxt(tmp_path / "esg.csv", ROWS, delimiter=",", header="equity,spread", comments="", fmt="%.6f")
    own = {risk: {"family": "empirical", "data": {"file": "esg.csv", "column": risk}} for risk in ("equity", "spread")}

    def spec(added=(), correlation=None, **keys):
        marginals = own | normal_risks(*added)
        copula = {"family": "empirical", **keys}
        return small_spec(marginals=marginals, copula=copula, correlation=correlation, loss=" + ".join(marginals))

    return spec


def simulated(model, size=60_000):
    return Simulator(Model.from_json(model.to_json())).risks(RandomDraws(1, 0, size))


def distinct(rows):
    return set(map(tuple, rows.tolist()))


@pytest.mark.parametrize("keys", [{}, {"file": "esg.csv"}])
def test_smoothing_gives_new_points_with_the_same_dependence(fit_spec, scenario_spec, keys):
    risks = simulated(fit_spec(scenario_spec(**keys)))
    assert len(distinct(risks.T)) > 5 * len(ROWS)
    assert stats.spearmanr(*risks).statistic == pytest.approx(stats.spearmanr(ROWS).statistic, abs=0.02)


def of_normal_scores(x, y):
    return stats.pearsonr(*stats.norm.ppf(stats.rankdata([x, y], axis=1) / (len(x) + 1)))


@pytest.mark.parametrize(
    ("measure", "statistic", "keys"),
    [
        ("spearman", stats.spearmanr, {}),
        ("kendall", stats.kendalltau, {"file": "esg.csv"}),
        ("copula", of_normal_scores, {"file": "esg.csv"}),
    ],
)
def test_added_risks_hit_their_targets_and_the_rows_stay(fit_spec, scenario_spec, warned, measure, statistic, keys):
    targets = {(0, 2): -0.3, (1, 2): -0.5, (2, 3): 0.25}
    names = ["equity", "spread", "lapse", "longevity"]
    pairs = [{"risks": [names[i], names[j]], "value": value} for (i, j), value in targets.items()]
    risks = simulated(fit_spec(scenario_spec(names[2:], {"pairs": pairs, "default": 0, "measure": measure}, **keys)))
    assert distinct(risks[:2].T) == distinct(ROWS)
    for (i, j), value in (targets | {(0, 3): 0, (1, 3): 0}).items():
        assert statistic(risks[i], risks[j]).statistic == pytest.approx(value, abs=4 / np.sqrt(risks.shape[1]))
    assert stats.kstest(risks[2], "norm").pvalue > 1e-4
    assert not warned


def test_repair_and_stated_entries_leave_the_rows_alone(fit_spec, scenario_spec, warned):
    matrix = [[1, -0.9, 0.9], [-0.9, 1, -0.9], [0.9, -0.9, 1]]
    model = fit_spec(scenario_spec(["lapse"], {"risks": ["equity", "spread", "lapse"], "matrix": matrix}))
    assert "equity/spread are not used" in warned[0]
    assert "needed a repair" in warned[1]
    risks = simulated(model)
    assert distinct(risks[:2].T) == distinct(ROWS)
    assert stats.kstest(risks[2], "norm").pvalue > 1e-4


def test_columns_match_other_names(fit_spec, scenario_spec, warned):
    copula = {"family": "empirical", "file": "esg.csv", "columns": {"a": "spread", "b": "equity"}}
    model = fit_spec(small_spec(copula=copula))
    assert "correlation: not used" in warned[0]
    assert np.array_equal(model.copula.rows.below + 1, stats.rankdata(ROWS.T[::-1], axis=1, method="min"))


def test_refusals(refusal, scenario_spec):
    assert "needs rows" in refusal(small_spec(copula={"family": "empirical"}))
    assert "no column named after a risk" in refusal(small_spec(copula={"family": "empirical", "file": "esg.csv"}))
    assert "no correlation is given for equity/lapse, spread/lapse" in refusal(scenario_spec(["lapse"]))
    assert "takes no Pearson" in refusal(scenario_spec(["lapse"], {"default": 0.1, "measure": "pearson"}))


def test_iman_conover_only_reorders():
    draws = RandomDraws(1, 0, 16_384)
    sample = ImanConover(RISKS, MATRIX).sample(draws)
    assert np.array_equal(np.sort(sample), np.sort(Independence(RISKS).sample(draws)))
    assert np.corrcoef(sample) == pytest.approx(MATRIX, abs=5e-4)  # independent draws would miss by 0.007


def test_iman_conover_reads_spearman(fit_spec):
    risks = simulated(fit_spec(small_spec(copula={"family": "iman_conover"})))
    assert stats.spearmanr(*risks).statistic == pytest.approx(0.5, abs=0.004)


def test_iman_conover_does_not_widen_a_close_hedge(fit_spec):
    spec = small_spec(copula={"family": "iman_conover"}, correlation={"default": 0.9999, "measure": "copula"})
    a, b = simulated(fit_spec(spec), 16_384)
    assert_frequency(a - b > stats.norm.isf(0.005, scale=np.sqrt(2 * (1 - 0.9999))), 0.005)


@pytest.fixture
def weighted_spec(tmp_path):
    """The rows in which equity is positive are three times as likely, and the first row has no weight."""
    weights = np.append(0, np.where(ROWS[1:, 0] > 0, 3, 1))
    np.savetxt(tmp_path / "w.csv", np.column_stack([ROWS, weights]), delimiter=",", header="a,b,w", comments="")
    own = {risk: {"family": "empirical", "data": {"file": "w.csv", "column": risk, "weight": "w"}} for risk in "ab"}
    return weights, lambda **sections: small_spec(**{"marginals": own, "correlation": None} | sections)


@pytest.mark.parametrize("keys", [{}, {"file": "w.csv"}, {"file": "w.csv", "weight": "w"}])
def test_weighted_rows_come_back_whole_and_in_proportion(fit_spec, weighted_spec, keys):
    weights, spec = weighted_spec
    a, b = simulated(fit_spec(spec(copula={"family": "empirical", **keys})))
    assert distinct(np.column_stack([a, b])) == distinct(ROWS[1:])
    assert_frequency((a > 0) & (b > 1), np.average((ROWS[:, 0] > 0) & (ROWS[:, 1] > 1), weights=weights))


def test_weights_are_refused_where_they_would_be_ignored(refusal, weighted_spec):
    spec = weighted_spec[1]
    assert "`data.weight`" in refusal(spec(correlation={"estimate": "kendall"}))
    assert "equal weight" in refusal(spec(copula={"family": "empirical", "smoothing": "beta"}))
    assert "cannot be negative" in refusal(spec(copula={"family": "empirical", "file": "w.csv", "weight": "a"}))


def test_a_scenario_file_of_several_time_steps_warns_until_one_is_chosen(fit_spec, tmp_path):
    rows = np.column_stack([np.tile(ROWS, (2, 1)), np.repeat([1, 2], len(ROWS))])
    np.savetxt(tmp_path / "steps.csv", rows, fmt="%g", delimiter=",", header="a,b,step", comments="")
    copula = {"family": "empirical", "file": "steps.csv"}
    (warning,) = fit_spec(small_spec(copula=copula, correlation=None)).warnings
    assert "'step' looks like a time step" in warning
    assert not fit_spec(small_spec(copula=copula | {"where": {"step": 1}}, correlation=None)).warnings


def test_truncated_data_warns_on_ranks_and_is_refused_through_the_marginals(fit_spec, refusal, tmp_path):
    np.savetxt(tmp_path / "large.csv", 5 + np.exp(ROWS), delimiter=",", header="a,b", comments="")
    own = {r: {"family": "exponential", "data": {"file": "large.csv", "column": r, "truncated": 5}} for r in "ab"}
    spec = small_spec(marginals=own, correlation={"estimate": "kendall"})
    assert any("reported rows only" in warning for warning in fit_spec(spec).warnings)
    assert "`data.truncated`" in refusal(spec | {"copula": {"family": "gaussian", "observations": "marginals"}})
