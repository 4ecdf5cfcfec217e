"""The ways in which a bootstrap fits a copula again."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from capmodel.analysis.validation.copulas.candidates import Recipe
from capmodel.analysis.validation.copulas.ranks import SomeColumns
from capmodel.calibration.dependence.copula import DependencePlan
from capmodel.copulas.archimedean.one_parameter import OneParameter
from capmodel.copulas.base import Copula
from capmodel.copulas.estimation.matrix_likelihood import starting_matrix
from capmodel.copulas.gaussian import Gaussian
from capmodel.copulas.independence import Independence
from capmodel.copulas.student.individuated import IndividuatedT
from capmodel.copulas.student.scale_mixture import ScaleMixture
from capmodel.copulas.student.t import DF_RANGE, StudentT
from capmodel.marginals.base import marginal_from_state
from capmodel.numerics import Array, Json, student
from capmodel.numerics.search import maximise_on

QUICK_FAMILIES = ("gaussian", "t")
_SCATTER_STEPS = 6


def by_recipe(recipe: Recipe, risks: tuple[str, ...], scores: Array) -> Copula:
    return recipe.fit(risks, scores).copula


def by_plan(plan: DependencePlan, marginals: Mapping[str, Json], columns: tuple[int, ...], scores: Array) -> Copula:
    """As the spec says, holding what it states. `marginals` are their states."""
    restored = {risk: marginal_from_state(state) for risk, state in marginals.items()}
    return plan.fit(SomeColumns(tuple(marginals), columns, scores), restored).copula


def quickly(family: str, risks: tuple[str, ...], scores: Array) -> Copula:
    """For many risks: the matrix is the rescaled scatter matrix, and df maximises the likelihood beside it.

    A bootstrap is valid for any consistent estimator, so long as the data and the replicates get the same one.
    """
    start = starting_matrix(scores)
    if family == "gaussian":
        return Gaussian(risks, start)
    distinct, places = np.unique(scores, return_inverse=True)

    def at(log_df: float) -> StudentT:
        df, matrix = math.exp(log_df), start
        variates = student.from_scores(df, distinct)[places.reshape(scores.shape)]
        for _ in range(_SCATTER_STEPS):
            distances = (variates * np.linalg.solve(matrix, variates.T).T).sum(axis=1)
            matrix = starting_matrix(variates / np.sqrt(df + distances)[:, None])
        return StudentT(risks, matrix, df)

    def likelihood(log_df: float) -> float:
        densities = at(log_df).log_density(scores)
        return -math.inf if densities is None else float(densities.sum())

    return at(maximise_on(likelihood, math.log(0.5), math.log(DF_RANGE[1]), grid=5, precision=0.02).at)


def margin_of(copula: Copula, columns: tuple[int, ...]) -> Copula | None:
    """The copula of some of its risks, where that is known."""
    risks, block = tuple(copula.risks[index] for index in columns), np.ix_(columns, columns)
    if isinstance(copula, Independence):
        return Gaussian(risks, np.eye(len(risks)))
    if risks == copula.risks:
        return copula
    if isinstance(copula, Gaussian | StudentT):
        return replace(copula, risks=risks, matrix=copula.matrix[block])
    if isinstance(copula, ScaleMixture):
        return IndividuatedT(risks, copula.matrix[block], {copula.risks[index]: copula.dfs[index] for index in columns})
    return replace(copula, risks=risks) if isinstance(copula, OneParameter) else None
