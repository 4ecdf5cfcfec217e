"""The `validation` section."""

from typing import Annotated

from pydantic import AfterValidator, Field

from capmodel.copulas.base import COPULAS
from capmodel.declare import whole_number
from capmodel.errors import unknown
from capmodel.spec.fields import Section, Text
from capmodel.spec.settings.simulation import Scenarios, Seed

SURVIVAL = "survival_"  # before a family's name, for its mirror image
_MOST = 1e6


def _candidate(name: str) -> str:
    mirrored = (
        family for family, kind in COPULAS.items() if "survival" in kind.options and "groups" not in kind.options
    )
    known = [*COPULAS, *(SURVIVAL + family for family in mirrored)]
    if name not in known:
        raise ValueError(unknown(COPULAS.what, name, known))
    return name


Risks = Annotated[list[Text], Field(min_length=2)]


class ParameterRiskSettings(Section):
    """Asks for the SCR's interval from having been fitted to a finite history."""

    replicates: Annotated[int, whole_number(2, _MOST)] = 200  # histories that are drawn and fitted
    scenarios: Scenarios = 100_000  # simulated for each


class ValidationSettings(Section):
    # copula families to compare; `survival_gumbel` and the like are mirror images
    candidates: Annotated[list[Annotated[Text, AfterValidator(_candidate)]], Field(min_length=1)] | None = None
    # replicates for each test. The default falls, with a note, where the data is large
    bootstrap: Annotated[int, whole_number(1, _MOST)] = 1000
    seed: Seed | None = None  # by default the simulation's, or else 0
    risks: Risks | None = None  # those on which the candidates are compared
    # rows in a rolling window; by default a third, and at least 20. Undated rows roll only if it is stated
    window: Annotated[int, whole_number(10, _MOST)] | None = None
    # those with plots and a table of families: flagged ones first, then the most dependent
    detailed_pairs: Annotated[int, whole_number(0, _MOST)] = 45
    tail_groups: list[Risks] = Field(default_factory=list)  # further lists of risks whose joint tail is wanted
    parameter_risk: ParameterRiskSettings | None = None
