"""Checking that an expression reads only names that exist."""

from collections.abc import Collection, Iterable

from capmodel.errors import InputError, Problem, unknown
from capmodel.loss.parser import Expression, parse


def check_names(names: Iterable[str], known: Collection[str], what: str = "name") -> None:
    if strangers := sorted(name for name in names if name not in known):
        raise InputError(Problem(unknown(what, name, known)) for name in strangers[:20])


def parse_in(text: str, known: Collection[str] | None) -> Expression:
    """`known` is None where an earlier fault leaves the names uncertain."""
    expression = parse(text)
    if known is not None:
        check_names(expression.names, known)
    return expression
