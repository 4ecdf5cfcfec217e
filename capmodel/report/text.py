"""Figures and users' text, as they are shown."""

import math
import unicodedata

UNDEFINED = "n/a"


def printable(text: object) -> str:
    """Control characters spelled out, so that a name cannot move the cursor or change the colours."""
    return "".join(
        repr(character)[1:-1] if unicodedata.category(character) in ("Cc", "Cf", "Cs") else character
        for character in str(text)
    )


def decimals_for(scale: float | None, digits: int = 4) -> int:
    """The decimal places that give a figure of this size so many significant digits."""
    return min(max(digits - 1 - math.floor(math.log10(abs(scale))), 0), 12) if scale else 2


def amount(value: float | None, decimals: int) -> str:
    if value is None:
        return UNDEFINED
    return f"{value:.4g}" if abs(value) >= 1e15 else f"{value:z,.{decimals}f}"


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return UNDEFINED
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def percent(value: float | None, decimals: int = 1) -> str:
    return UNDEFINED if value is None else f"{value:z,.{decimals}%}"


def level(value: float) -> str:
    return f"{100 * value:.10g}%"


def probability(value: float | None) -> str:
    return UNDEFINED if value is None else f"{100 * value:.3g}%"


def csv_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
