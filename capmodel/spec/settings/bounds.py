"""The `bounds` section."""

from typing import Annotated

from capmodel.declare import whole_number
from capmodel.spec.fields import Level, Section, one_of


class BoundsSettings(Section):
    tolerance: Level = 0.002  # the relative gap wanted between a bracket's two ends
    # what the parts are, between which dependence is left open
    by: Annotated[str, one_of("auto", "risk", "group", "category", "component", "entity", "standalone")] = "auto"
    # of the largest matrix, as parts × points, at 12 to 20 bytes each
    max_cells: Annotated[int, whole_number(1000)] = 120_000_000
