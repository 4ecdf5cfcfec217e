"""What `fill` says that it did."""

from collections.abc import Sequence
from dataclasses import dataclass

from capmodel.version import FORMAT


@dataclass(frozen=True, kw_only=True)
class FilledCell:
    """One cell that held a placeholder."""

    cell: str  # such as B7, or Sheet1!B7
    template: str
    value: bool | int | float | str


@dataclass(frozen=True, kw_only=True)
class FilledForm:
    """A template with its placeholders replaced."""

    format: int = FORMAT
    file: str
    cells: Sequence[FilledCell]
    warnings: Sequence[str]
