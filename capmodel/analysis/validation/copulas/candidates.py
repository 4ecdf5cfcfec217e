"""Fitting each candidate family freely to the same rows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from capmodel import notices
from capmodel.analysis.validation.context import Context, PackedCopula
from capmodel.analysis.validation.copulas.sample import Sample
from capmodel.copulas.base import COPULAS, CopulaFit, CopulaRequest
from capmodel.copulas.estimation.observations import CompleteObservations
from capmodel.errors import InputError
from capmodel.numerics import Array, Json
from capmodel.spec.settings.validation import SURVIVAL

GROUPED = "grouped_t"
FEW_RISKS = 6  # up to here the richer families are tried unasked, and the groupings searched
MANY_RISKS = 12  # beyond here a thousand exact refits of a matrix take too long
_EVERY_GROUPING = 4
_WITHOUT_DENSITY = ("comonotonic", "countermonotonic", "empirical", "iman_conover")
_STRUCTURE = ("survival", "flip", "generator", "groups", "risks")


@dataclass(frozen=True)
class Recipe:
    """A family, and those of its keys that say which copula it is without fixing a parameter."""

    family: str
    options: Json = field(default_factory=dict)

    def fit(self, risks: tuple[str, ...], scores: Array) -> CopulaFit:
        return COPULAS[self.family].fit(CopulaRequest(self.options, CompleteObservations(risks, scores)))


@dataclass(frozen=True, eq=False)
class Candidate:
    recipe: Recipe
    packed: PackedCopula
    log_densities: Array
    free: int
    warnings: list[str]

    @property
    def loglik(self) -> float:
        return float(self.log_densities.sum())

    @property
    def aic(self) -> float:
        return 2 * (self.free - self.loglik)

    @property
    def bic(self) -> float:
        return self.free * math.log(len(self.log_densities)) - 2 * self.loglik

    def figures(self) -> Json:
        matrix = self.packed.matrix
        return {
            "loglik": self.loglik,
            "aic": self.aic,
            "bic": self.bic,
            "free_parameters": self.free,
            "parameters": self.packed.state["parameters"],
            **({"groups": _members(self.recipe)} if self.recipe.family == GROUPED else {}),
            **({"matrix": matrix} if matrix is not None and len(matrix) <= MANY_RISKS else {}),
            "warnings": self.warnings,
        }


@dataclass(frozen=True, eq=False)
class Candidates:
    fitted: dict[str, Candidate]
    refused: dict[str, str]  # with the reason
    groupings: list[Candidate]  # best first
    searched: int  # among how many groupings the grouped t was picked


def fit_candidate(recipe: Recipe, risks: tuple[str, ...], scores: Array) -> Candidate | str:
    """Or else the reason why it has no likelihood."""
    try:
        with notices.collected() as warnings:
            fit = recipe.fit(risks, scores)
    except InputError as error:
        return error.problems[0].message
    densities = fit.copula.log_density(scores)
    if densities is None or not np.isfinite(densities).all():
        return "the fitted copula has no density on these rows."
    return Candidate(recipe, PackedCopula.of(fit.copula), densities, fit.free_parameters, warnings)


def fit_candidates(context: Context, sample: Sample) -> Candidates:
    names = list(dict.fromkeys(context.settings.candidates or _default_names(context, len(sample.risks))))
    recipes, refused = {}, {}
    for name in names:
        try:
            recipes[name] = _recipe(context, name, sample.risks)
        except InputError as error:
            refused[name] = str(error)
    groupings = _groupings(context, sample.risks) if GROUPED in names else []
    own = recipes.pop(GROUPED, None)
    if own and _members(own) not in map(_members, groupings):
        groupings.append(own)
    tasks = [partial(fit_candidate, recipe, sample.risks, sample.scores) for recipe in (*recipes.values(), *groupings)]
    results = context.run("Fitting candidates", tasks, sample.scores.size * len(tasks))
    found = dict(zip(recipes, results, strict=False))
    tried = sorted((one for one in results[len(recipes) :] if isinstance(one, Candidate)), key=lambda one: one.aic)
    if tried:
        same = (one for one in tried if own and _members(one.recipe) == _members(own))
        found[GROUPED] = next(same, tried[0])
        refused.pop(GROUPED, None)
    refused |= {name: reason for name, reason in found.items() if isinstance(reason, str)}
    fitted = {name: one for name in names if isinstance(one := found.get(name), Candidate)}
    refused |= {name: "it could not be fitted." for name in names if name not in fitted and name not in refused}
    return Candidates(fitted, refused, tried, 1 if own else len(tried))


def _default_names(context: Context, size: int) -> list[str]:
    names, own = ["gaussian", "t"], context.model.copula.family
    if size <= FEW_RISKS:
        names += [GROUPED] * (size > 2) + ["individuated_t", "clayton", "gumbel", "frank"]
    if size > MANY_RISKS and own not in names:
        context.notes.append(
            f"With over {MANY_RISKS} risks, {own} is a candidate only if validation.candidates says so."
        )
    elif own not in _WITHOUT_DENSITY:
        names.append(own)
    return names


def _recipe(context: Context, name: str, risks: Sequence[str]) -> Recipe:
    """The model's own family keeps the spec's orientation and groups."""
    plan = context.calibration.plan
    if name.startswith(SURVIVAL):
        return Recipe(name.removeprefix(SURVIVAL), {"survival": True})
    if name in _WITHOUT_DENSITY:
        raise InputError("it has no likelihood.")
    if name == plan.family.family:
        return Recipe(name, _structure(plan.options, risks))
    if "groups" in COPULAS[name].options:
        raise InputError(f"it needs groups: from the spec's own copula or, for {GROUPED}, from categories or a search.")
    return Recipe(name)


def _structure(options: Json, risks: Sequence[str]) -> Json:
    kept = {key: value for key, value in options.items() if key in _STRUCTURE}
    for key in {"flip", "risks"} & kept.keys():
        kept[key] = [risk for risk in kept[key] if risk in risks]
    if "groups" in kept:
        groups = {name: _structure(group, risks) for name, group in kept["groups"].items()}
        kept["groups"] = {name: group for name, group in groups.items() if group.get("risks") or group.get("groups")}
    return kept


def _members(recipe: Recipe) -> list[list[str]]:
    return sorted(sorted(group["risks"]) for group in recipe.options["groups"].values())


def partitions(items: Sequence[str]) -> Iterator[list[list[str]]]:
    if not items:
        yield []
        return
    for rest in partitions(items[:-1]):
        for index in range(len(rest)):
            yield [*rest[:index], [*rest[index], items[-1]], *rest[index + 1 :]]
        yield [*rest, [items[-1]]]


def _groupings(context: Context, risks: tuple[str, ...]) -> list[Recipe]:
    """One group is the t, and a group a risk the individuated t, so neither is a grouping."""
    size = len(risks)
    found = list(partitions(risks)) if size <= FEW_RISKS else []
    found = [groups for groups in found if size <= _EVERY_GROUPING or len(groups) == 2]
    categories = ([risk for risk in risks if risk in members] for members in context.model.top_categories.values())
    if (by_category := list(filter(None, categories))) and sorted(by_category) not in map(sorted, found):
        found.append(by_category)
    return [
        Recipe(GROUPED, {"groups": {f"group_{k}": {"risks": group} for k, group in enumerate(groups, 1)}})
        for groups in found
        if 1 < len(groups) < size
    ]
