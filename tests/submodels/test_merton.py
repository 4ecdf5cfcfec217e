import math
import tracemalloc

import numpy as np
import pytest
from scipy import integrate, special, stats

from capmodel.engine.plan import BLOCK
from capmodel.engine.simulator import Simulator
from capmodel.numerics.streams import RandomDraws
from capmodel.submodels.defaults import default_losses
from tests.support import assert_frequency, normal_risks


def conditional(pd, rho, factor):
    return special.ndtr((special.ndtri(pd) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))


@pytest.fixture
def spec(tmp_path):
    def build(rows="exposure,pd,lgd\n" + "1,0.05,1\n" * 3, **keys):
        (tmp_path / "names.csv").write_text(rows)
        keys = {"model": "merton", "portfolio": "names.csv", "factor": "market", "rho": 0.3} | keys
        return {
            "marginals": normal_risks("market"),
            "submodels": {"bonds": {key: value for key, value in keys.items() if value is not None}},
            "loss": "bonds",
            "simulation": {"scenarios": 200_000, "seed": 1},
        }

    return build


def test_every_pattern_of_defaults_has_its_conditional_probability():
    pd, rho = np.array([0.002, 0.1, 0.5, 0.97]), np.array([0.9, 0.3, 0.0, 0.6])
    rng = np.random.default_rng(1)
    factor = rng.normal(-1, 1.5, 200_000)
    patterns = default_losses(2.0 ** np.arange(4), pd, rho, factor, rng)
    each = conditional(pd[:, None], rho[:, None], factor)
    for pattern in range(16):
        chance = np.where([[pattern >> name & 1] for name in range(4)], each, 1 - each).prod(axis=0)
        for part in (factor < -2, factor >= -2):
            error = math.sqrt((chance * (1 - chance))[part].sum())
            assert abs((patterns == pattern)[part].sum() - chance[part].sum()) < 4.5 * error + 1


def test_certain_and_impossible_defaults_and_a_correlation_of_one():
    rng = np.random.default_rng(2)
    factor = np.append(rng.standard_normal(5000), [-np.inf, np.inf])
    losses = default_losses(np.array([1.0, 2, 4, 8]), np.array([0, 1, 0.3, 1]), np.array([0.5, 0.5, 1, 1]), factor, rng)
    assert np.array_equal(losses, 10 + 4 * (factor < special.ndtri(0.3)))


def test_5000_unlike_names_have_their_conditional_moments_in_little_memory():
    rng = np.random.default_rng(3)
    amounts, pd, rho = rng.lognormal(0, 1, 5000), 10 ** rng.uniform(-4, -1, 5000), rng.uniform(0.05, 0.5, 5000)
    factor = rng.standard_normal(BLOCK)
    tracemalloc.start()
    losses = default_losses(amounts, pd, rho, factor, rng)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6  # a normal a name a scenario would be 655 MB
    each = conditional(pd, rho, factor[:1000, None])
    residuals = (losses[:1000] - each @ amounts) / np.sqrt((each * (1 - each)) @ amounts**2)
    assert abs(residuals.mean()) < 4.5 / math.sqrt(1000)
    assert abs((residuals**2).mean() - 1) < 4.5 * (residuals**2).std() / math.sqrt(1000)


@pytest.mark.parametrize("own_factor", [False, True])
def test_joint_defaults_agree_with_quadrature(spec, run_spec, own_factor):
    stated = spec(factor=None) | {"marginals": None} if own_factor else spec()
    found = run_spec(stated | {"report": {"thresholds": [1.5]}})["tail_probabilities"][0]
    exact = integrate.quad(lambda z: stats.binom.sf(1, 3, conditional(0.05, 0.3, z)) * stats.norm.pdf(z), -9, 9)[0]
    assert found["probability"] == pytest.approx(exact, abs=4.5 * found["standard_error"])


@pytest.mark.parametrize("market", [{"family": "pareto", "shape": 1, "scale": 1}, {"family": "bernoulli", "p": 0.5}])
def test_the_factor_is_a_percentile_whatever_the_marginal_and_copula(spec, fit_spec, market):
    dependence = {"copula": {"family": "t", "df": 2}, "correlation": {"default": 0.5}}
    stated = spec("exposure,pd,lgd\n4,0.1,0.25\n") | dependence | {"marginals": normal_risks("a") | {"market": market}}
    model = fit_spec(stated)
    _, factor, bonds = Simulator(model).risks(RandomDraws(1, 0, 100_000))
    assert_frequency(bonds == 1, 0.1)
    low_half = integrate.quad(lambda z: conditional(0.1, 0.3, z) * stats.norm.pdf(z), -9, 0)[0]
    assert_frequency((bonds == 1) & (factor <= model.marginals["market"].quantile(0.5)), low_half)


def test_a_name_without_rho_takes_the_stated_one(spec, fit_spec, warned):
    model = fit_spec(spec("name,Exposure,PD,LGD,Rho\nA,10,0.1,0.5,0.2\nB,20,0.2,0.25,\n"))
    assert model.submodels["bonds"].rho.tolist() == [0.2, 0.3]
    assert model.to_json()["submodels"]["bonds"]["expected_loss"] == pytest.approx(1.5)
    assert not warned
    fit_spec(spec("exposure,pd,lgd,rho\n10,0.1,0.5,0.2\n"))
    assert "`rho` is not used" in warned[0]


@pytest.mark.parametrize(
    ("rows", "keys", "expected"),
    [
        ("exposure,pd,lgd\n1,0.1,1\n1,5,1\n-1,0.1,1\n", {}, ["names.csv:3: column 'pd'", "0.05", "names.csv:4"]),
        ("exposure,pd,lgd\n1,0.1,\n1,AA,1\n", {}, ["names.csv:2", "'lgd'", "names.csv:3", "'AA'"]),
        ("exposure,pd,lgd\n" + "1,0.1,45\n" * 30, {}, ["names.csv:12", "20 more"]),
        ("exposure,pd\n1,0.1\n", {}, ["names.csv", "'lgd'"]),
        ("exposure,pd,lgd,rho\n1,0.1,1,\n1,0.1,1,-0.2\n", {"rho": None}, ["names.csv:2", "is empty", "names.csv:3"]),
        ("exposure,pd,lgd\n1,0.1,1\n", {"rho": None}, ["submodels.bonds", "State `rho`"]),
        ("exposure,pd,lgd\n1,0.1,1\n", {"factor": "markt"}, ["submodels.bonds.factor", "'market'"]),
        ("exposure,pd,lgd\n1,0.1,1\n", {"driver": "market"}, ["submodels.bonds.driver", "Remove it"]),
    ],
)
def test_refusals_say_where(spec, refusal, rows, keys, expected):
    message = refusal(spec(rows, **keys))
    assert all(part in message for part in expected), message
