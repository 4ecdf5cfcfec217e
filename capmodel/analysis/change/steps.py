"""A path from one model to another that changes one thing at a time."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from capmodel.analysis.valuation import substituted
from capmodel.copulas.matrix import MatrixCopula
from capmodel.errors import listing
from capmodel.loss.function import LossFunction
from capmodel.model import Model
from capmodel.numerics import Array
from capmodel.submodels.base import Submodel


@dataclass(frozen=True)
class Step:
    cause: str
    description: str
    model: Model | None  # after it; None where it changes nothing


class Transition:
    """A risk that only one model has is held at its base while the rest change."""

    def __init__(self, old: Model, new: Model) -> None:
        self.old, self.new = old, new
        self.removed = [risk for risk in old.risks if risk not in new.bases]
        self.added = [risk for risk in new.risks if risk not in old.bases]
        self.common = [risk for risk in new.marginals if risk in old.marginals]  # to the two copulas
        self.changed_marginals = [r for r in self.common if old.marginals[r].state() != new.marginals[r].state()]
        self.changed_outputs = [r for r in new.risks if r in old.bases and _source(old, r) != _source(new, r)]

    @property
    def matrices(self) -> tuple[Array, Array] | None:
        """The old and the new correlations of the common risks, where both copulas have a matrix."""
        old, new = self.old.copula, self.new.copula
        if not isinstance(old, MatrixCopula) or not isinstance(new, MatrixCopula):
            return None
        return old.matrix[self._block(self.old)], new.matrix[self._block(self.new)]

    @property
    def copula_changed(self) -> bool:
        old, new = self.old, self.new
        if len(self.common) < 2:  # it joins no two risks that both models have
            return False
        reordered = self.matrices is None and [risk for risk in old.marginals if risk in new.marginals] != self.common
        return reordered or self._has_new_parameters

    @property
    def _has_new_parameters(self) -> bool:
        unshared = set(self.old.marginals).symmetric_difference(self.new.marginals)
        return bool(_without(self.old.copula.state(), unshared) != _without(self.new.copula.state(), unshared))

    def _moves_own_entries(self, before: Array, after: Array) -> bool:
        """Whether the old copula cannot take the new matrix, as one over a scenario file cannot take another file's."""
        assert isinstance(self.old.copula, MatrixCopula)
        held = ~np.isnan(self.old.copula.own_entries()[self._block(self.old)])
        return bool((np.abs(after - before)[held] > 1e-12).any())

    def _block(self, model: Model) -> Any:
        place = {risk: index for index, risk in enumerate(model.marginals)}
        rows = np.array([place[risk] for risk in self.common], dtype=int)
        return np.ix_(rows, rows)

    def steps(self) -> Iterator[Step]:
        """The last model is the new one, in all but its settings."""
        old, new = self.old, self.new
        model = replace(old, bases={**new.bases, **old.bases}, loss=_held(old.loss, old, self.removed))
        if self.removed:
            model = self._without_removed(model)
            yield Step("risks_removed", f"no longer modelled: {listing(self.removed)}", model)
        if self.changed_marginals:
            model = replace(model, marginals={**model.marginals, **{r: new.marginals[r] for r in self.common}})
            yield Step("marginals", f"changed: {listing(self.changed_marginals)}", model)
        else:
            yield Step("marginals", "unchanged", None)
        pending = bool(self.changed_outputs)
        of_submodels = f"changed: {listing(self.changed_outputs)}"
        if pending and (swapped := self._with_new_submodels(model)):
            model, pending = swapped, False
            yield Step("submodels", of_submodels, model)
        if (matrices := self.matrices) is None:
            yield Step("correlations", "counted with the copula, as the two do not both have a matrix", None)
        elif self._moves_own_entries(*matrices):
            yield Step("correlations", "counted with the copula, whose rows decide some of them", None)
        elif pairs := int((np.abs(matrices[1] - matrices[0]) > 1e-12).sum()) // 2:
            assert isinstance(model.copula, MatrixCopula)
            matrix = np.eye(len(model.marginals))
            matrix[self._block(model)] = matrices[1]
            model = replace(model, copula=model.copula.with_matrix(matrix))
            yield Step("correlations", f"{pairs:,} pair(s) changed", model)
        else:
            yield Step("correlations", "unchanged", None)
        # The new copula is over the new risks, so it brings them all with it. The old loss does not read those added.
        switched = replace(new, bases=model.bases, loss=model.loss, settings=old.settings)
        if self.copula_changed:
            families = " to ".join(dict.fromkeys((old.copula.family, new.copula.family)))
            news = "new parameters" if self._has_new_parameters else "its risks in another order"
            what = families if old.copula.family != new.copula.family else f"{families}, with {news}"
            model = switched
            yield Step("copula", what + (f"; with it, the submodels {of_submodels}" if pending else ""), model)
        else:
            yield Step("copula", "unchanged" if len(self.common) > 1 else "joins no risks that both have", None)
            if pending:
                model = switched
                yield Step("submodels", of_submodels, model)
        if old.loss.state() != new.loss.state():
            model = replace(model, loss=_held(new.loss, new, self.added))
            yield Step("loss_function", "changed", model)
        else:
            yield Step("loss_function", "unchanged", None)
        if self.added:
            yield Step("risks_added", f"newly modelled: {listing(self.added)}", replace(new, settings=old.settings))

    def _without_removed(self, model: Model) -> Model:
        """A smaller copula mixes the random numbers differently. That noise belongs in this step, not a later one."""
        copula, gone = model.copula, set(self.removed) - _links(model.submodels, model.drivers)
        rows = [row for row, risk in enumerate(model.marginals) if risk not in gone]
        marginals = {risk: marginal for risk, marginal in model.marginals.items() if risk not in gone}
        if self.matrices is None and not self.copula_changed and set(marginals) == set(self.new.marginals):
            return replace(model, marginals={r: marginals[r] for r in self.new.marginals}, copula=self.new.copula)
        if not isinstance(copula, MatrixCopula) or not rows:
            return model
        own = ~np.isnan(np.diag(copula.own_entries()))
        if own.any() and not own[rows].any():  # a scenario file cannot lose its last column
            return model
        shape = _without(copula.parameters(), gone), _without(copula.extra_state(), gone)
        smaller = copula.restore(tuple(marginals), *shape, copula.matrix[np.ix_(rows, rows)])
        return replace(model, marginals=marginals, copula=smaller)

    def _with_new_submodels(self, model: Model) -> Model | None:
        """None where they cannot run beside the old copula: they need a new risk, or a risk changes its kind."""
        new = self.new
        kept = {name: part for name, part in new.submodels.items() if not set(part.risks) <= set(self.added)}
        drivers = {name: driver for name, driver in new.drivers.items() if name in kept}
        changes_kind = any(risk in model.marginals or risk in new.marginals for risk in self.changed_outputs)
        if changes_kind or not _links(kept, drivers) <= set(self.common):
            return None
        return replace(model, submodels=kept, drivers=drivers)


def _held(loss: LossFunction, model: Model, risks: Collection[str]) -> LossFunction:
    return substituted(loss, {risk: repr(float(model.bases[risk])) for risk in risks})


def _links(submodels: Mapping[str, Submodel], drivers: Mapping[str, str]) -> set[str]:
    """The copula's risks on which these submodels depend."""
    return {*drivers.values(), *(factor for part in submodels.values() for factor in part.factors)}


def _source(model: Model, risk: str) -> Any:
    """All that decides a submodel's output. None for a risk of the copula."""
    for name, part in model.submodels.items():
        if risk in part.risks:
            return name, part.family, part.state(), model.drivers.get(name)
    return None


def _without(state: Any, risks: set[str]) -> Any:
    """A copula's state, with no mention of these risks."""
    if isinstance(state, dict):
        return {key: _without(item, risks) for key, item in state.items() if key not in risks or isinstance(item, dict)}
    if isinstance(state, list | tuple):
        return [_without(item, risks) for item in state if not (isinstance(item, str) and item in risks)]
    return state
