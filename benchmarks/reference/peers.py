"""reference.yaml in another tool. Prints the seconds that it took, without imports and set-up, and the SCR.

Usage: python peers.py proteus|statsmodels|openturns SCENARIOS
"""

import sys
import time
from pathlib import Path

import numpy as np
import yaml

here = Path(__file__).parent
spec = yaml.safe_load((here / "reference.yaml").read_text())
marginals, df = list(spec["marginals"].values()), spec["copula"]["df"]
matrix = np.loadtxt(here / "correlation.csv", delimiter=",", skiprows=1, usecols=range(1, len(marginals) + 1))


def built(families):
    return [families[p["family"]](p) for p in marginals]


def proteus():
    from pal import copulas, distributions, set_random_seed

    set_random_seed(1)
    parts = built(
        {
            "normal": lambda p: distributions.Normal(p["mean"], p["sd"]),
            "lognormal": lambda p: distributions.LogNormal(p["mu"], p["sigma"]),
            "student_t": lambda p: distributions.StudentsT(p["df"], p["location"], p["scale"]),
            "gamma": lambda p: distributions.Gamma(p["shape"], p["scale"]),
            "gpd": lambda p: distributions.GPD(p["xi"], p["beta"], 0),
        }
    )

    def sample(scenarios):
        risks = [part.generate(scenarios) for part in parts]
        copulas.StudentsTCopula(matrix, df).apply(risks)
        return [risk.values for risk in risks]

    return sample


def statsmodels():
    from scipy import stats
    from statsmodels.distributions.copula.api import CopulaDistribution, StudentTCopula

    parts = built(
        {
            "normal": lambda p: stats.norm(p["mean"], p["sd"]),
            "lognormal": lambda p: stats.lognorm(p["sigma"], scale=np.exp(p["mu"])),
            "student_t": lambda p: stats.t(p["df"], p["location"], p["scale"]),
            "gamma": lambda p: stats.gamma(p["shape"], scale=p["scale"]),
            "gpd": lambda p: stats.genpareto(p["xi"], scale=p["beta"]),
        }
    )
    joint = CopulaDistribution(StudentTCopula(matrix, df=df, k_dim=len(parts)), parts)
    return lambda scenarios: joint.rvs(scenarios, None, None, np.random.default_rng(1)).T


def openturns():
    import openturns as ot

    parts = built(
        {
            "normal": lambda p: ot.Normal(p["mean"], p["sd"]),
            "lognormal": lambda p: ot.LogNormal(p["mu"], p["sigma"]),
            "student_t": lambda p: ot.Student(p["df"], p["location"], p["scale"]),
            "gamma": lambda p: ot.Gamma(p["shape"], 1 / p["scale"]),
            "gpd": lambda p: ot.GeneralizedPareto(p["beta"], p["xi"]),
        }
    )
    joint = ot.JointDistribution(parts, ot.StudentCopula(df, ot.CorrelationMatrix(matrix.tolist())))
    return lambda scenarios: np.asarray(joint.getSample(scenarios)).T


sample = {"proteus": proteus, "statsmodels": statsmodels, "openturns": openturns}[sys.argv[1]]()
started = time.perf_counter()
risks = dict(zip(spec["marginals"], sample(int(sys.argv[2])), strict=True))
scr = np.quantile(sum(eval(formula, {}, risks) for formula in spec["loss"].values()), 0.995)  # our own file only
print(time.perf_counter() - started, scr)
