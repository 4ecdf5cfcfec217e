"""One entry of `loss`."""

from typing import Any

from capmodel.errors import InputError
from capmodel.spec.scalars import read_text

ComponentSpec = str


def read_expression(content: Any) -> str:
    try:
        return read_text(content)
    except ValueError as error:
        raise InputError(f"an expression {error}") from error


def read_component(content: Any) -> ComponentSpec:
    return read_expression(content)


def components_of(section: Any) -> dict[str, Any] | None:
    """The section's entries, or None where it is itself the one component."""
    return section if isinstance(section, dict) and section else None
