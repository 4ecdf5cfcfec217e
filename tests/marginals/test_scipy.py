import numpy as np
import pytest
from scipy import stats

from tests.support import cli_process


def spec(**keys):
    return {"marginals": {"x": {"family": "scipy", **keys}}, "loss": "x", "simulation": {"scenarios": 20_000}}


def test_a_run_with_scipys_default_loc(run_spec):
    summary, exact = run_spec(spec(name="burr12", c=2, d=3, scale=10)), stats.burr12(2, 3, scale=10)
    assert summary["standalone"]["by_risk"]["x"] == pytest.approx(exact.ppf(0.995) - exact.median())
    assert abs(summary["scr"]["value"] - exact.ppf(0.995)) < 4 * summary["scr"]["standard_error"]
    assert not summary["warnings"]


def test_a_tail_that_scipy_loses_is_continued(fit_spec):
    marginal, tiny = fit_spec(spec(name="kappa4", h=1, k=-0.25)).marginals["x"], np.array([1e-8, 1e-20, 1e-100])
    assert stats.kappa4.sf(marginal.isf(tiny)[1], 1, -0.25) == 0
    assert marginal.isf(tiny) == pytest.approx(stats.genpareto.isf(tiny, 0.25), rel=1e-3)  # the same distribution
    assert marginal.moment_order() == pytest.approx(4, rel=1e-4)


def test_quantiles_where_scipy_has_no_formula(fit_spec):
    marginal, levels = fit_spec(spec(name="exponnorm", K=1.5)).marginals["x"], np.array([0.001, 0.4, 0.995])
    assert marginal.ppf(levels) == pytest.approx(stats.exponnorm.ppf(levels, 1.5))


def test_a_fit_is_at_least_as_likely_as_scipys(fit_spec, tmp_path):
    values = stats.skewnorm.rvs(3, 5, 2, size=300, random_state=1)
    np.savetxt(tmp_path / "x.csv", values, header="x", comments="")
    model = fit_spec(spec(name="skewnorm", data={"file": "x.csv", "column": "x"}))
    theirs = stats.skewnorm.logpdf(values, *stats.skewnorm.fit(values)).sum()
    assert theirs - 1e-6 <= model.evidence.marginals["x"].loglik < theirs + 0.01


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"name": "weibul_min"}, "Did you mean 'weibull_min'"),
        ({"name": "fisk", "shape": 2}, "takes c, loc, scale"),
        ({"name": "fisk"}, "c not stated"),
        ({"name": "fisk", "c": -1}, "c: must be a number above 0"),
        ({"name": "truncnorm", "a": 2, "b": 1}, "cannot have"),
        ({"name": "levy_stable", "alpha": 1.5, "beta": 0}, "cannot be used"),
        ({"name": "zipf", "a": 1.5}, "do not add up to 1"),
    ],
)
def test_refusals(keys, message, refusal):
    assert message in refusal(spec(**keys))


def test_other_families_do_not_import_scipy_stats(write_spec, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    (tmp_path / "x.csv").write_text("x\n1.5\n2.5\n4.5\n0.2\n9.1\n")
    # `auto` imports every family.
    marginal = {"family": "auto", "candidates": ["exponential"], "data": {"file": "x.csv", "column": "x"}}
    done = cli_process("check", write_spec({"marginals": {"x": marginal}, "loss": "x"}))
    assert done.returncode == 0 and "from_scipy.tails" in done.stderr and "scipy.stats" not in done.stderr
