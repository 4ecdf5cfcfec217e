"""How often each of validate's tests rejects at 5%, under a true hypothesis and under a false one.

    python -m benchmarks.study_validation [--sets N] [--workers N] [--only PART]

Every figure is seeded, and does not depend on the number of workers. A bootstrap test is studied at warp speed: each
data set gets one replicate, and the replicates of all the sets together give the critical value.
"""

import argparse
from functools import partial

import numpy as np
from scipy import special

from capmodel.analysis.validation.context import PackedCopula, quietly
from capmodel.analysis.validation.copulas import refits
from capmodel.analysis.validation.copulas.candidates import Recipe, fit_candidate
from capmodel.analysis.validation.copulas.goodness_of_fit import Trial
from capmodel.analysis.validation.copulas.likelihood_ratios import influence, likelihood_ratio, vuong
from capmodel.analysis.validation.copulas.statistics import FIVE, ON_THE_COPULA
from capmodel.analysis.validation.copulas.tied_ratios import deviances
from capmodel.analysis.validation.marginals.goodness_of_fit import marginal_statistics, replicate
from capmodel.analysis.validation.marginals.simulated_histories import RiskHistory, Windows
from capmodel.analysis.validation.pairs.correlations import PairRows, two_sided
from capmodel.engine.executors.workers import Workers
from capmodel.marginals.base import MARGINALS, MarginalRequest, Observed
from capmodel.numerics.scores import rank_scores
from capmodel.numerics.streams import RandomDraws

ROWS = 210
MATRIX = np.array([[1, -0.484, 0.159], [-0.484, 1, -0.281], [0.159, -0.281, 1]])  # the IFoA study's t fit
TIED_VALUES = 12


def copula(family, size=3, matrix=None, **parameters):
    matrix = MATRIX[:size, :size] if matrix is None else matrix + (1 - matrix) * np.eye(size)
    return PackedCopula(tuple(f"r{k}" for k in range(size)), {"family": family, "parameters": parameters}, matrix)


GAUSSIAN, T = copula("gaussian"), copula("t", df=4.44)
INDIVIDUATED = copula("individuated_t", df={"r0": 2.51, "r1": 2.885, "r2": 11.708})
UNEQUAL = copula("individuated_t", matrix=0.7, df={"r0": 1.5, "r1": 1.5, "r2": 30.0})
GUMBEL, CLAYTON = copula("gumbel", theta=1.5), copula("clayton", theta=1.0)
NORMAL, STUDENT = MARGINALS["normal"](mean=0, sd=1), MARGINALS["student_t"](df=4, location=0, scale=1)
LOGNORMAL, GAMMA = MARGINALS["lognormal"](mu=0, sigma=1), MARGINALS["gamma"](shape=1.5, scale=1)


def sample(truth, number, tied=False):
    """Tied data takes a dozen values, and a quarter of it the lowest, as small claims do."""
    scores = truth.copula.sample_scores(RandomDraws(2026, number, ROWS))
    return np.floor(np.maximum(special.ndtr(scores) * (TIED_VALUES + 2), 2.5) - 0.5) if tied else scores


def copula_fit(family, truth, tied, number):
    scores, risks = rank_scores(sample(truth, number, tied)), truth.risks
    refit = (
        partial(refits.quickly, family, risks) if len(risks) > 12 else partial(refits.by_recipe, Recipe(family), risks)
    )
    trial = Trial(PackedCopula.of(refit(scores)), tuple(range(len(risks))), scores, refit, number)
    both = trial.observed(), trial.replicate(1) or {}
    return [[found.get(test, np.nan) for test in (*FIVE, *ON_THE_COPULA)] for found in both]


def marginal_fit(family, truth, kind, number):
    generator, windows, count = np.random.default_rng([2026, number]), None, ROWS
    scores, limits = generator.standard_normal(count), np.inf
    if kind == "overlapping":  # every twelve-month change in fifty years
        windows = Windows(np.arange(601.0), np.arange(589), np.arange(12, 601))
        scores, count = windows.scores(generator.standard_normal(601)), 589
    values = truth.from_scores(scores)
    if kind == "rounded":
        values = np.round(values * 4) / 4
    if kind == "censored":
        limits = generator.choice([2.0, 5.0, np.inf], count)
    data = Observed(np.minimum(values, limits), values >= limits)
    fit = MARGINALS[family].fit(MarginalRequest({}, data))
    history = RiskHistory(fit.marginal.state(), {}, data, np.arange(count), windows, fit.fitted)
    return [marginal_statistics(fit.marginal, data, generator), replicate(history, generator)[0]]


def nested(simple, rich, truth, tied, number):
    scores = rank_scores(sample(truth, number, tied))
    fits = (fit_candidate(recipe, truth.risks, scores) for recipe in (simple, rich))
    return [likelihood_ratio(*fits, boundary=simple.family == "gaussian")["p_value"] < 0.05]


def tied_deviance(truth, number):
    scores = rank_scores(sample(truth, number, tied=True))
    simple, rich = (fit_candidate(Recipe(family), truth.risks, scores) for family in ("gaussian", "t"))
    return [[max(2 * (rich.loglik - simple.loglik), 0)], deviances(simple, rich.recipe, scores, number, range(1))]


def non_nested(truth, tied, number):
    scores = rank_scores(sample(truth, number, tied))
    fits = [fit_candidate(Recipe("gumbel", {"survival": turned}), truth.risks, scores) for turned in (False, True)]
    first, second = (influence(fit.packed.copula, scores, fit.log_densities) for fit in fits)
    return [two_sided(vuong(*fits, first - second)) < 0.05]


def pair_tests(truth, tied, number):
    pair = PairRows(*sample(truth, number, tied).T, seed=number, resamples=400)
    intervals, tau = pair.intervals()["kendall"], truth.copula.kendall(0, 1)
    outside = [not low <= claim <= high for claim in (tau, tau + 0.15) for low, high in intervals.values()]
    return [pair.independence()["p_value"] < 0.05, pair.asymmetry()["differs"], *outside]


def warp_speed(results):
    observed, replicated = np.moveaxis(np.array(results), 1, 0)
    return [
        np.nan if np.isnan(seen).all() else np.mean(seen > np.nanquantile(drawn, 0.95))
        for seen, drawn in zip(observed.T, replicated.T, strict=True)
    ]


def share(results):
    return np.mean(results, axis=0)


GROUPED = Recipe("grouped_t", {"groups": {"a": {"risks": ["r0", "r1"]}, "b": {"risks": ["r2"]}}})
PAIR = {
    "Gaussian": copula("gaussian", 2, 0.5),
    "Gumbel": copula("gumbel", 2, theta=1.5),
    "Frank": copula("frank", 2, theta=3.3),
}
# A part: its columns, how its results become rates, and its rows, each with a share of the data sets.
PARTS = {
    "copulas": (
        ["AD0", "AD1", "AD2", "KS1", "KS2", "CvM", "KS"],
        warp_speed,
        [
            ("Gaussian, true", 1, partial(copula_fit, "gaussian", GAUSSIAN, False)),
            ("Gaussian, true, tied", 1, partial(copula_fit, "gaussian", GAUSSIAN, True)),
            ("t, true", 1.2, partial(copula_fit, "t", T, False)),
            ("t, true, tied", 0.4, partial(copula_fit, "t", T, True)),
            ("individuated t, true", 1.2, partial(copula_fit, "individuated_t", INDIVIDUATED, False)),
            ("Gumbel, true", 1, partial(copula_fit, "gumbel", GUMBEL, False)),
            ("Gumbel, true, tied", 1, partial(copula_fit, "gumbel", GUMBEL, True)),
            ("Gaussian, true, 30 risks", 1, partial(copula_fit, "gaussian", copula("gaussian", 30, 0.3), False)),
            ("t, true, 30 risks", 1.2, partial(copula_fit, "t", copula("t", 30, 0.3, df=6.0), False)),
            ("Gaussian, on t data", 0.2, partial(copula_fit, "gaussian", T, False)),
            ("Gaussian, on t data, tied", 0.2, partial(copula_fit, "gaussian", T, True)),
            (
                "Gaussian, on t data, 30 risks",
                0.2,
                partial(copula_fit, "gaussian", copula("t", 30, 0.3, df=6.0), False),
            ),
            ("t, on Clayton data", 0.1, partial(copula_fit, "t", CLAYTON, False)),
            ("individuated t, on Clayton data", 0.1, partial(copula_fit, "individuated_t", CLAYTON, False)),
            ("Gumbel, on Clayton data", 0.2, partial(copula_fit, "gumbel", CLAYTON, False)),
            ("Gumbel, on Clayton data, tied", 0.2, partial(copula_fit, "gumbel", CLAYTON, True)),
        ],
    ),
    "comparisons": (
        ["rejects"],
        share,
        [
            ("Gaussian within t, true", 0.3, partial(nested, Recipe("gaussian"), Recipe("t"), GAUSSIAN, False)),
            ("Gaussian within t, true, tied", 0.3, partial(nested, Recipe("gaussian"), Recipe("t"), GAUSSIAN, True)),
            ("t within grouped t, true", 0.2, partial(nested, Recipe("t"), GROUPED, T, False)),
            ("t within individuated t, true", 0.2, partial(nested, Recipe("t"), Recipe("individuated_t"), T, False)),
            ("Vuong, equally close", 0.5, partial(non_nested, PAIR["Frank"], False)),
            ("Gaussian within t, on t data", 0.1, partial(nested, Recipe("gaussian"), Recipe("t"), T, False)),
            ("t within grouped t, on unequal df", 0.05, partial(nested, Recipe("t"), GROUPED, UNEQUAL, False)),
            (
                "t within individuated t, on unequal df",
                0.05,
                partial(nested, Recipe("t"), Recipe("individuated_t"), UNEQUAL, False),
            ),
            ("Vuong, on Gumbel data", 0.2, partial(non_nested, PAIR["Gumbel"], False)),
        ],
    ),
    "ties": (
        ["rejects"],
        warp_speed,
        [
            ("Gaussian within t, true, tied, bootstrapped", 0.3, partial(tied_deviance, GAUSSIAN)),
            ("Gaussian within t, on t data, tied, bootstrapped", 0.1, partial(tied_deviance, T)),
        ],
    ),
    "pairs": (
        ["independence", "tails differ", "τ, Fisher", "τ, bootstrap", "τ + 0.15, Fisher", "τ + 0.15, bootstrap"],
        share,
        [
            ("independent", 1, partial(pair_tests, copula("gaussian", 2, 0.0), False)),
            ("independent, tied", 0.5, partial(pair_tests, copula("gaussian", 2, 0.0), True)),
            ("Gaussian", 1, partial(pair_tests, PAIR["Gaussian"], False)),
            ("Gaussian, tied", 0.5, partial(pair_tests, PAIR["Gaussian"], True)),
            ("t", 1, partial(pair_tests, copula("t", 2, df=4.44), False)),
            ("Clayton", 0.5, partial(pair_tests, copula("clayton", 2, theta=1.0), False)),
        ],
    ),
    "marginals": (
        ["KS", "AD"],
        warp_speed,
        [
            *(
                (f"normal, true, {kind}", 2, partial(marginal_fit, "normal", NORMAL, kind))
                for kind in ("plain", "rounded", "overlapping")
            ),
            ("lognormal, true, censored", 0.5, partial(marginal_fit, "lognormal", LOGNORMAL, "censored")),
            *(
                (f"normal, on t data, {kind}", 0.5, partial(marginal_fit, "normal", STUDENT, kind))
                for kind in ("plain", "rounded", "overlapping")
            ),
            (
                "lognormal, on gamma data, censored",
                0.2,
                partial(marginal_fit, "lognormal", GAMMA, "censored"),
            ),
        ],
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=1000, help="data sets for a cheap row; the others take a share")
    parser.add_argument("--workers", type=int, default=Workers().count)
    parser.add_argument("--only", choices=PARTS)
    arguments = parser.parse_args()
    for part in [arguments.only] if arguments.only else PARTS:
        columns, rates, rows = PARTS[part]
        print(f"\n| {part} | sets | {' | '.join(columns)} |\n|---|{'---:|' * (len(columns) + 1)}")
        for name, portion, job in rows:
            sets = max(round(portion * arguments.sets), 2)
            results = list(Workers(arguments.workers).processes(quietly, (partial(job, k) for k in range(sets))))
            cells = ("" if np.isnan(rate) else f"{100 * rate:.1f}" for rate in rates(results))
            print(f"| {name} | {sets} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
