"""Simulate, fit, recover: every estimator, without ties, behind zeros, and on counts."""

import numpy as np
import pytest
from scipy import special, stats

from capmodel.copulas.archimedean.families import AliMikhailHaq, Clayton, FarlieGumbelMorgenstern, Frank, Gumbel, Joe
from capmodel.copulas.archimedean.nested.copula import Nested
from capmodel.copulas.gaussian import Gaussian
from capmodel.copulas.student.individuated import IndividuatedT
from capmodel.copulas.student.t import StudentT
from capmodel.errors import InputError
from capmodel.numerics.streams import RandomDraws

PAIR, TRIPLE = ("a", "b"), ("a", "b", "c")
MATRIX = np.array([[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 1]])
ROWS = 2000
MARGINS = {
    "untied": special.ndtri,
    "zeros": lambda u: np.maximum(special.ndtri(u) - special.ndtri(0.75), 0),
    "counts": lambda u: stats.poisson.ppf(u, 0.8),
}
# Three standard errors of Kendall's tau at independence, where they are largest. Ties lose up to half the information.
WITHIN = {"untied": 2 / np.sqrt(ROWS), "zeros": 3 / np.sqrt(ROWS), "counts": 2.5 / np.sqrt(ROWS)}
over_ties = pytest.mark.parametrize("ties", MARGINS)
over_estimators = pytest.mark.parametrize("estimate", ["kendall", "spearman", "ml"])


@pytest.fixture
def refit(fit_spec, tmp_path):
    """The model that a spec fits to a copula's sample. `ties` names the margins, or is a function of the uniforms."""

    def fit(truth, ties, copula, marginal=(("family", "empirical"),), rows=ROWS, **sections):
        values = MARGINS.get(ties, ties)(special.ndtr(truth.sample_scores(RandomDraws(1, 0, rows))))
        np.savetxt(tmp_path / "rows.csv", values, fmt="%.9g", delimiter=",", header=",".join(truth.risks), comments="")
        risks = {risk: dict(marginal, data={"file": "rows.csv", "column": risk}) for risk in truth.risks}
        return fit_spec({"marginals": risks, "copula": copula, "loss": "+".join(risks), **sections})

    return fit


def assert_same_taus(model, truth, ties):
    pairs = list(zip(*np.triu_indices(len(truth.risks), 1), strict=True))
    found, wanted = ([copula.kendall(*pair) for pair in pairs] for copula in (model.copula, truth))
    assert found == pytest.approx(wanted, abs=WITHIN[ties])


@over_ties
@over_estimators
def test_gaussian(refit, ties, estimate):
    truth = Gaussian(TRIPLE, MATRIX)
    model = refit(truth, ties, {"family": "gaussian"}, correlation={"estimate": estimate})
    assert_same_taus(model, truth, ties)
    assert model.evidence.copula.likelihood == (None if ties == "untied" else "pairwise")
    assert (model.evidence.copula.aic is None) == (ties != "untied")


@over_ties
@over_estimators
def test_t(refit, ties, estimate):
    truth = StudentT(TRIPLE, MATRIX, 3.0)
    model = refit(truth, ties, {"family": "t"}, correlation={"estimate": estimate})
    assert_same_taus(model, truth, ties)
    assert 1 / model.copula.df == pytest.approx(1 / 3, abs=3 * WITHIN[ties])


@pytest.mark.parametrize(("ties", "estimate"), [("untied", "ml"), ("counts", "ml"), ("counts", "kendall")])
def test_grouped_t(refit, ties, estimate):
    truth = IndividuatedT(TRIPLE, MATRIX, {"a": 2, "b": 2, "c": 8})
    groups = {"x": {"risks": ["a", "b"]}, "y": {"risks": ["c"], "df": 8}}
    model = refit(truth, ties, {"family": "grouped_t", "groups": groups}, correlation={"estimate": estimate})
    assert_same_taus(model, truth, ties)
    assert 1 / model.copula.df["a"] == pytest.approx(1 / 2, abs=4 * WITHIN[ties])


@over_ties
@over_estimators
@pytest.mark.parametrize(
    "truth",
    [
        Clayton(PAIR, 2.0, survival=True),
        Gumbel(TRIPLE, 1.8, flip=["b"]),
        Joe(PAIR, 2.0),
        Frank(PAIR, -4.0),
        AliMikhailHaq(PAIR, 0.6, survival=True),  # unrotated, its dependence would hide behind the zeros
        FarlieGumbelMorgenstern(PAIR, -0.5),
    ],
    ids=lambda truth: truth.family,
)
def test_one_parameter_families(refit, truth, ties, estimate):
    copula = {"family": truth.family, "estimate": estimate, "survival": truth.survival, "flip": list(truth.flip)}
    model = refit(truth, ties, copula)
    assert_same_taus(model, truth, ties)
    assert not model.warnings


@over_ties
@over_estimators
def test_nested(refit, ties, estimate):
    truth = Nested(TRIPLE, "gumbel", 1.3, {"x": {"risks": PAIR, "theta": 2.5}})
    copula = {"family": "nested", "generator": "gumbel", "groups": {"x": {"risks": list(PAIR)}}, "estimate": estimate}
    assert_same_taus(refit(truth, ties, copula), truth, ties)


@over_ties
def test_vine(refit, ties):
    pytest.importorskip("pyvinecopulib")
    truth = Gumbel(TRIPLE, 2.0)
    model = refit(truth, ties, {"family": "vine", "families": ["gumbel", "clayton"]})
    first = [pair for pair in model.evidence.copula.details.pairs if not pair.given]
    assert [(pair.family, pair.rotation) for pair in first] == [("gumbel", 0)] * 2
    assert [pair.tau for pair in first] == pytest.approx([0.5, 0.5], abs=WITHIN[ties])


@pytest.mark.parametrize("truth", [Frank(PAIR, 12.0), Clayton(PAIR, 5.0)], ids=lambda truth: truth.family)
def test_a_vine_of_two_risks_is_its_familys_own_fit(refit, truth):
    pytest.importorskip("pyvinecopulib")
    own = refit(truth, lambda u: np.maximum(u, [0.9, 0.6]), {"family": truth.family})
    vine = refit(truth, lambda u: np.maximum(u, [0.9, 0.6]), {"family": "vine", "families": [truth.family]})
    assert vine.evidence.copula.loglik >= own.evidence.copula.loglik - 0.01


def test_a_vine_fits_its_one_family_to_lopsided_data(refit):
    pytest.importorskip("pyvinecopulib")
    model = refit(Clayton(PAIR, 3.0), "untied", {"family": "vine", "families": ["frank"]}, rows=500)
    assert [pair.family for pair in model.evidence.copula.details.pairs] == ["frank"]


@over_estimators
def test_independent_lines_that_are_mostly_zero(refit, estimate):
    truth, correlation = Gaussian(PAIR, np.eye(2)), {"estimate": estimate}
    model = refit(truth, lambda u: np.maximum(u, 0.9), {"family": "gaussian"}, correlation=correlation)
    assert abs(model.copula.matrix[0, 1]) < 9 / np.sqrt(ROWS)


def test_zeros_make_no_heavy_tail(refit):
    truth = Gaussian(PAIR, MATRIX[:2, :2])
    model = refit(truth, lambda u: np.maximum(u, 0.8), {"family": "t"}, correlation={"estimate": "ml"})
    assert_same_taus(model, truth, "zeros")
    assert model.copula.df > 6


def test_counts_through_their_marginals(refit):
    truth, copula = StudentT(PAIR, MATRIX[:2, :2], 3.0), {"family": "t", "observations": "marginals"}
    model = refit(truth, "counts", copula, {"family": "poisson"}, correlation={"estimate": "ml"})
    assert_same_taus(model, truth, "counts")
    assert 1 / model.copula.df == pytest.approx(1 / 3, abs=4 * WITHIN["counts"])


def test_refining_beside_a_count(fit_spec, tmp_path):
    truth = Gaussian(PAIR, MATRIX[:2, :2])
    a, b = truth.sample_scores(RandomDraws(1, 0, ROWS)).T
    rows = np.column_stack([2 * a, MARGINS["counts"](special.ndtr(b))])
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header="a,b", comments="")
    families = {"a": "normal", "b": "poisson"}
    risks = {name: {"family": kind, "data": {"file": "rows.csv", "column": name}} for name, kind in families.items()}
    copula = {"family": "gaussian", "refine": True}
    model = fit_spec({"marginals": risks, "copula": copula, "correlation": {"estimate": "ml"}, "loss": "a + b"})
    assert_same_taus(model, truth, "counts")
    assert model.marginals["a"].parameters()["sd"] == pytest.approx(2, abs=6 / np.sqrt(2 * ROWS))
    assert not [warning for warning in model.warnings if "converge" in warning]


def test_tail_matching_works_beyond_a_tie_and_refuses_inside_it(refit):
    truth = Gaussian(PAIR, MATRIX[:2, :2])

    def matched(start):
        correlation = {"tail_match": {"side": "upper", "from": start, "to": 0.95}}
        return refit(truth, "zeros", {"family": "gaussian"}, correlation=correlation)

    assert_same_taus(matched(0.8), truth, "zeros")
    with pytest.raises(InputError, match=r"0\.6 falls inside a tie that holds 7\d% of the data of a"):
        matched(0.6)


@over_estimators
def test_events_that_never_coincide_draw_a_warning(refit, estimate):
    truth, correlation = Gaussian(PAIR, np.array([[1, -0.8], [-0.8, 1]])), {"estimate": estimate}
    model = refit(truth, lambda u: np.maximum(u, 0.9), {"family": "gaussian"}, rows=100, correlation=correlation)
    assert any("a/b ended on 1 or -1" in warning for warning in model.warnings)


@pytest.mark.parametrize("family", ["t", "individuated_t"])
@pytest.mark.parametrize("ties", ["untied", "counts"])
def test_comonotone_data_is_refused_for_the_true_reason(refit, family, ties):
    with pytest.raises(InputError, match="perfect step"):
        refit(Gaussian(PAIR, np.ones((2, 2))), ties, {"family": family}, rows=50, correlation={"estimate": "kendall"})


@pytest.mark.parametrize("family", ["gumbel", "clayton", "frank"])
def test_a_negative_link_that_an_archimedean_copula_misses_draws_a_warning(refit, family):
    model = refit(Gumbel(TRIPLE, 1.8, flip=["b"]), "untied", {"family": family}, rows=200)
    assert any("a/b" in warning and "Try flip: [b]" in warning for warning in model.warnings)
