"""Cases for the contract suite, which gathers CASES from every cases_*.py here."""

import math

import numpy as np
from scipy import stats

from tests.marginals.contract import Case

DATA = np.random.default_rng(5).lognormal(0, 1, 400).round(2)
LEVELS = (0.005, 0.2, 0.5, 0.9, 0.995)

CASES = [
    Case("normal", {"mean": 3, "sd": 2}, stats.norm(3, 2)),
    Case("lognormal", {"mu": 2, "sigma": 0.5}, stats.lognorm(0.5, scale=math.exp(2))),
    Case("student_t", {"df": 4, "location": 1, "scale": 2}, stats.t(4, 1, 2)),
    Case("student_t", {"df": 0.577, "location": 0, "scale": 1e-3}, stats.t(0.577, 0, 1e-3)),
    Case("logistic", {"location": -5, "scale": 3}, stats.logistic(-5, 3)),
    Case("gamma", {"shape": 2.5, "scale": 1e6}, stats.gamma(2.5, scale=1e6)),
    Case("gamma", {"shape": 0.25, "scale": 200}, stats.gamma(0.25, scale=200)),
    Case("pareto", {"shape": 2.5, "scale": 3}, stats.lomax(2.5, scale=3)),
    Case("gpd", {"xi": 0.5, "beta": 7}, stats.genpareto(0.5, 0, 7)),
    Case("gpd", {"xi": -0.2, "beta": 2, "threshold": 10}, stats.genpareto(-0.2, 10, 2), always=("threshold",)),
    Case("gev", {"xi": 0.25, "location": 1, "scale": 2}, stats.genextreme(-0.25, 1, 2)),
    Case("gev", {"xi": -0.2, "location": 0, "scale": 1}, stats.genextreme(0.2)),
    Case("gev", {"xi": 0, "location": 0, "scale": 1}, stats.gumbel_r()),
    Case("nig", {"alpha": 20, "beta": -8, "delta": 0.1, "mu": 0.05}, stats.norminvgauss(2, -0.8, 0.05, 0.1)),
    Case("johnson_su", {"gamma": -1, "delta": 1.5, "location": 2, "scale": 3}, stats.johnsonsu(-1, 1.5, 2, 3)),
    Case("weibull", {"shape": 0.7, "scale": 5}, stats.weibull_min(0.7, scale=5)),
    Case("exponential", {"mean": 4}, stats.expon(scale=4)),
    Case("beta", {"alpha": 2, "beta": 5}, stats.beta(2, 5)),
    Case("uniform", {"low": -1, "high": 3}, stats.uniform(-1, 4)),
    Case("poisson", {"mean": 3}, stats.poisson(3)),
    Case("poisson", {"mean": 1e5}, stats.poisson(1e5)),
    Case("negative_binomial", {"mean": 6, "sd": 4}, stats.nbinom(3.6, 6 / 16)),
    Case("binomial", {"trials": 12, "p": 0.7}, stats.binom(12, 0.7)),
    Case("bernoulli", {"p": 0.3}, stats.bernoulli(0.3)),
    Case(
        "empirical",
        {},
        stats.rv_discrete(values=(np.arange(4), [0.4, 0.2, 0.2, 0.2])),
        data=np.array([0.0, 3, 1, 0, 2]),
    ),
    Case("spliced", {"threshold": 3}, data=DATA, has_atoms=True),
    Case("table", {"quantiles": {p: stats.norm.ppf(p, 1, 2) for p in LEVELS}}, stats.norm(1, 2)),
    Case("table", {"quantiles": {p: stats.lomax.ppf(p, 3) for p in LEVELS}, "tails": "exponential"}),
]
