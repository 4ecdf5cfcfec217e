"""The `report` section."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from capmodel.declare import PROBABILITY, Domain
from capmodel.spec.fields import Level, NonNegative, Real, Section, Text, as_list, one_of

Measure = Annotated[str, one_of("var", "tvar")]
Basis = Annotated[str, one_of("zero", "mean")]


class EventSpec(Section):
    """A condition in the risks, variables, components, entities and `loss`, whose probability is wanted."""

    event: Text
    given: Text | None = None  # makes the probability conditional

    main_key = "event"


Rate = Annotated[float, Domain(-0.5, 1)]
Fraction = Annotated[float, PROBABILITY]


class RiskMarginSettings(Section):
    """The parameters of the risk margin."""

    run_off: Annotated[list[NonNegative], Field(min_length=1)]  # each year's capital, as a share of today's
    discount: Annotated[
        list[Rate], Field(min_length=1), BeforeValidator(as_list, json_schema_input_type=list[Rate] | Rate)
    ]  # spot rates for 1, 2, ... years, or one for all
    cost_of_capital: Fraction  # a yearly rate
    taper: Fraction = 1.0  # year t counts max(taper^t, floor) times
    floor: Fraction = 0.0  # of that factor
    exclude: list[Text] = Field(default_factory=list)  # categories that are held at base

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if 1 < len(self.discount) < len(self.run_off):
            raise ValueError(
                f"`run_off` has {len(self.run_off)} years, but `discount` has rates for only {len(self.discount)}. "
                "Give a spot rate for each year, or one rate for all."
            )
        if self.run_off[0] > 2:
            raise ValueError(
                f"`run_off` is in shares of today's capital, but starts at {self.run_off[0]:g}. Start at 1."
            )
        return self


class ReportSettings(Section):
    measure: Measure = "var"  # of the capital, everywhere
    level: Level = 0.995  # of the measure
    basis: Basis = "zero"  # `mean` takes the mean loss off the capital
    own_funds: Real | None = None  # gives the solvency ratio and the reverse stress; by default the entities' sum
    thresholds: list[Real] | None = None  # each asks for P(loss > threshold); by default 0.5 to 2 times the SCR
    percentiles: Annotated[list[Level], Field(min_length=1)] | None = None  # asks for the distributions of the parts
    risk_margin: RiskMarginSettings | None = None
    events: dict[Text, EventSpec] = Field(default_factory=dict)
