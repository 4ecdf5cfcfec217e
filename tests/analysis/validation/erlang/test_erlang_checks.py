import json

import numpy as np
import pytest
from scipy import stats

from capmodel import pipeline
from capmodel.analysis.validation.erlang.checks import anderson_darling_sf, erlang_checks, fit_checks
from capmodel.calibration.calibrate import calibrate
from capmodel.engine.executors.workers import Workers
from capmodel.marginals.erlang import ErlangMixture
from capmodel.results.record import to_json
from capmodel.spec.reader import read_spec
from tests.support import Z995, cli, small_spec


def test_anderson_darling_critical_values():
    # The 10%, 5% and 1% points of the limiting law, and its mean.
    assert [anderson_darling_sf(x) for x in (1.93296, 2.49237, 3.87813)] == pytest.approx([0.1, 0.05, 0.01], rel=1e-4)
    assert sum(anderson_darling_sf(x) for x in np.arange(0.01, 20, 0.02)) * 0.02 == pytest.approx(1, abs=1e-5)


def test_statistics_agree_with_scipy():
    values, law = np.random.default_rng(1).gamma(3, 2.1, 500), stats.gamma(3, scale=2)
    checks = to_json(fit_checks(ErlangMixture(2.0, np.ones(1), np.array([3.0])), values))
    ks = stats.kstest(values, law.cdf)
    chi_square = stats.chisquare(np.histogram(law.cdf(values), 50, (0, 1))[0])
    ad = stats.goodness_of_fit(stats.gamma, values, known_params={"a": 3, "loc": 0, "scale": 2}, n_mc_samples=9)
    assert checks["ks"] == pytest.approx({"statistic": ks.statistic, "p_value": ks.pvalue})
    assert checks["chi_square"] == pytest.approx({"statistic": chi_square[0], "df": 49, "p_value": chi_square[1]})
    assert checks["ad"]["statistic"] == pytest.approx(ad.statistic)
    assert checks["moments"][4]["error"] == pytest.approx(law.moment(5) / (values**5).mean() - 1)


def test_rounding_alone_does_not_fail_the_chi_square_test():
    values = np.random.default_rng(1).gamma(30, 2, 4000).round()
    assert fit_checks(ErlangMixture(2.0, np.ones(1), np.array([30.0])), values).chi_square.p_value > 0.01
    assert fit_checks(ErlangMixture(2.0, np.ones(1), np.array([31.0])), values).chi_square.p_value < 1e-6


def test_mixture_is_set_beside_a_copula_model_of_the_same_data(write_spec, tmp_path):
    logs = np.random.default_rng(3).multivariate_normal([0, 0], [[0.25, 0.15], [0.15, 0.25]], 1500)
    np.savetxt(tmp_path / "rows.csv", np.exp(logs), delimiter=",", header="a,b", comments="")
    content = {
        "marginals": {"c": {"family": "erlang_mixture", "data": {"file": "rows.csv", "column": "a"}}},
        "submodels": {"lines": {"model": "erlang_mixture", "risks": ["a", "b"], "data": "rows.csv"}},
        "loss": "log(a) + log(b)",
        "simulation": {"scenarios": 50_000, "seed": 1},
    }
    pipeline.fit(write_spec(content), tmp_path / "run")
    shown = cli("validate", tmp_path / "run").stdout
    checks = json.loads((tmp_path / "run" / "validation.json").read_text())["erlang"]
    lines = checks["submodels"]["lines"]
    assert all(entry["ks"]["p_value"] > 0.05 for entry in (lines["sum"], *lines["marginals"].values()))
    assert checks["marginals"]["c"]["moments"][0]["error"] == pytest.approx(0, abs=1e-9)
    copula = lines["comparison"]["copula"]
    assert copula["marginals"] == {"a": "lognormal", "b": "lognormal"}
    assert copula["scr"] == pytest.approx(0.8**0.5 * Z995, rel=0.09)  # 4 errors of an sd from 1,500 rows
    assert lines["comparison"]["mixture"]["scr"] == pytest.approx(copula["scr"], rel=0.15)
    assert "their sum" in shown and "lognormal marginals" in shown


def test_other_models_have_no_checks(write_spec):
    assert erlang_checks(calibrate(read_spec(write_spec(small_spec()))), Workers(1)) is None
