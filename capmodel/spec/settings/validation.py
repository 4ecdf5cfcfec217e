"""The `validation` section."""

from typing import Annotated

from capmodel.declare import COUNT
from capmodel.spec.fields import Section, Text, within
from capmodel.spec.settings.simulation import Scenarios

Count = Annotated[int, within(COUNT)]


class ParameterRiskSettings(Section):
    replicates: Count = 200
    scenarios: Scenarios = 100_000


class ValidationSettings(Section):
    candidates: list[Text] | None = None
    bootstrap: Count = 1000
    parameter_risk: ParameterRiskSettings | None = None
