"""Compound sums for the contract suite."""

from scipy import stats

from capmodel.loss.parser import parse
from capmodel.marginals.parametric.counts import Binomial, Poisson
from capmodel.marginals.parametric.positive import Gamma, Pareto
from tests.marginals.contract import Case

GAMMA, PARETO = Gamma(shape=2, scale=5), Pareto(shape=1.5, scale=30)

CASES = [
    Case(
        "compound", {"frequency": Binomial(trials=7, p=1), "severity": GAMMA}, stats.gamma(14, scale=5), precision=2e-4
    ),
    Case("compound", {"frequency": Poisson(mean=0.01), "severity": PARETO}, has_atoms=True),
    Case(
        "compound",
        {"frequency": Poisson(mean=3), "severity": PARETO, "per_claim": parse("layer(claim, 120, 50)")},
        has_atoms=True,
    ),
]
