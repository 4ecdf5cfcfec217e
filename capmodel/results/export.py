"""What `export` returns."""

from dataclasses import dataclass

from capmodel.results.record import optional
from capmodel.version import FORMAT


@dataclass(frozen=True, kw_only=True)
class Export:
    """A file of the scenarios that rank nearest to a loss."""

    format: int = FORMAT
    file: str
    scenarios: int
    entity: str | None = optional()  # the entity or the view by whose loss they are ranked; else the total's
    measure: str = "var"
    around: float  # the VaR or the TVaR, unless a loss was asked for
    losses: tuple[float, float]  # the least and the largest in the file
