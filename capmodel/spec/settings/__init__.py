"""The sections that say what to do with a model, not what it is. They are saved in model.json."""

from typing import Any

from pydantic import Field

from capmodel.spec.fields import Section, Text
from capmodel.spec.settings.bounds import BoundsSettings
from capmodel.spec.settings.checks import Checks
from capmodel.spec.settings.entities import EntitySpec, ViewSpec
from capmodel.spec.settings.quarter import ExperienceFile, Stresses
from capmodel.spec.settings.report import ReportSettings
from capmodel.spec.settings.simulation import SimulationSettings
from capmodel.spec.settings.validation import ValidationSettings


class Settings(Section):
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)
    report: ReportSettings = Field(default_factory=ReportSettings)
    entities: dict[Text, EntitySpec] = Field(default_factory=dict)  # the parts of a group, whose sum is the total
    views: dict[Text, ViewSpec] = Field(default_factory=dict)  # other losses on the same scenarios, in no sum
    checks: Checks = Field(default_factory=Checks)  # a failed check still writes every output, and exits with code 3
    validation: ValidationSettings = Field(default_factory=ValidationSettings)  # for `validate`
    bounds: BoundsSettings = Field(default_factory=BoundsSettings)  # for `bounds`
    sensitivities: dict[Text, dict[Text, Any]] = Field(default_factory=dict)  # overrides by key, under a name
    stresses: Stresses = Field(default_factory=dict)  # for `stress`: moves from base, by name and risk, or from a file
    experience: ExperienceFile | None = None  # for `backtest`

    def stated(self) -> dict[str, Any]:
        """As they would be written in a spec, without the defaults."""
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True)
