"""A fitted model. It is complete: simulating it needs no spec and no data file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from capmodel.copulas.base import COPULAS, Copula
from capmodel.loss.function import TOTAL, AnchoredLoss, LossFunction
from capmodel.marginals.base import Marginal, marginal_from_state
from capmodel.model.named_loss import NamedLoss, named_losses
from capmodel.numerics import Json
from capmodel.results.evidence import Evidence
from capmodel.results.record import from_json, to_json
from capmodel.spec.fields import validated
from capmodel.spec.settings import Settings
from capmodel.submodels.base import SUBMODELS, Submodel
from capmodel.version import FORMAT

UNCATEGORISED = "uncategorised"


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    units: str | None
    horizon: str
    marginals: Mapping[str, Marginal]
    copula: Copula  # over `marginals`, in their order
    submodels: Mapping[str, Submodel]
    drivers: Mapping[str, str]  # by submodel
    bases: Mapping[str, float]  # by risk
    categories: Mapping[str, str]  # by risk
    loss: LossFunction
    settings: Settings
    evidence: Evidence = field(default_factory=Evidence)
    warnings: tuple[str, ...] = ()
    format: int = FORMAT  # that under which it was fitted, which decides its draws

    @cached_property
    def risks(self) -> tuple[str, ...]:
        return (*self.marginals, *(risk for submodel in self.submodels.values() for risk in submodel.risks))

    def marginal_of(self, risk: str) -> Marginal | None:
        if risk in self.marginals:
            return self.marginals[risk]
        return next(submodel.marginal(risk) for submodel in self.submodels.values() if risk in submodel.risks)

    @cached_property
    def losses(self) -> dict[str, NamedLoss]:
        """The total, the entities and the views, by name."""
        return named_losses(self.loss, self.bases, self.settings)

    @property
    def total(self) -> NamedLoss:
        return self.losses[TOTAL]

    @cached_property
    def at_base(self) -> AnchoredLoss:
        return AnchoredLoss(self.loss, self.bases)

    @cached_property
    def category_tree(self) -> dict[str, tuple[str, ...]]:
        """The risks at and below every category, by its path; each category before those within it."""
        tree: dict[str, list[str]] = {}
        for risk in self.risks:
            steps = self.categories[risk].split("/")
            for depth in range(1, len(steps) + 1):
                tree.setdefault("/".join(steps[:depth]), []).append(risk)
        return {path: tuple(risks) for path, risks in tree.items()}

    @property
    def top_categories(self) -> dict[str, tuple[str, ...]]:
        return {path: risks for path, risks in self.category_tree.items() if "/" not in path}

    def to_json(self) -> Json:
        def placed(risk: str) -> Json:
            return {"base": self.bases[risk], "category": self.categories[risk]}

        evidence = to_json(self.evidence)
        saved = {
            "format": self.format,
            "name": self.name,
            "units": self.units,
            "horizon": self.horizon,
            "marginals": {
                risk: {**placed(risk), **evidence["marginals"].get(risk, {}), **marginal.state()}
                for risk, marginal in self.marginals.items()
            },
            "copula": {**evidence["copula"], **self.copula.state()},
            "correlation": evidence["correlation"],
            "submodels": {
                name: {
                    "model": submodel.family,
                    "risks": {risk: placed(risk) for risk in submodel.risks},
                    "driver": self.drivers.get(name),
                    **evidence["submodels"].get(name, {}),
                    "state": submodel.state(),
                }
                for name, submodel in self.submodels.items()
            },
            "proxies": evidence["proxies"],
            "loss": self.loss.state(),
            "settings": self.settings.stated(),
            "warnings": list(self.warnings),
        }
        if self.copula.correlations is not None:
            matrix = {"risks": list(self.copula.risks), "matrix": self.copula.correlations.tolist()}
            saved["correlation"] = {**(evidence["correlation"] or {}), **matrix}
        return saved

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        marginals, submodels, copula = saved["marginals"], saved["submodels"], saved["copula"]
        correlation = saved["correlation"] or {}
        matrix = np.array(correlation["matrix"], dtype=float) if "matrix" in correlation else None
        places = marginals | {risk: place for entry in submodels.values() for risk, place in entry["risks"].items()}
        return cls(
            name=saved["name"],
            units=saved["units"],
            horizon=saved["horizon"],
            marginals={risk: marginal_from_state(entry) for risk, entry in marginals.items()},
            copula=COPULAS.named(copula["family"]).restore(
                tuple(marginals), copula["parameters"], copula.get("state", {}), matrix
            ),
            submodels={
                name: SUBMODELS.named(entry["model"]).restore(name, entry["state"]) for name, entry in submodels.items()
            },
            drivers={name: entry["driver"] for name, entry in submodels.items() if entry["driver"]},
            bases={risk: place["base"] for risk, place in places.items()},
            categories={risk: place["category"] for risk, place in places.items()},
            loss=LossFunction.from_state(saved["loss"]),
            settings=validated(Settings, saved["settings"]),
            evidence=from_json(Evidence, saved if "repair" in correlation else saved | {"correlation": None}),
            warnings=tuple(saved["warnings"]),
            format=saved["format"],
        )
