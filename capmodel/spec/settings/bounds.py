"""The `bounds` section."""

from typing import Annotated

from capmodel.declare import Domain
from capmodel.spec.fields import Level, Section, one_of, within


class BoundsSettings(Section):
    tolerance: Level = 0.002
    by: Annotated[str, one_of("auto", "risk", "group", "category", "component", "entity", "standalone")] = "auto"
    max_cells: Annotated[int, within(Domain(1000, includes_low=True, whole=True))] = 120_000_000  # 12 bytes each
