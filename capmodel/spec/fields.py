"""The building blocks of the spec's pydantic models, and their errors in the user's terms."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from capmodel.declare import CORRELATION, LEVEL, NON_NEGATIVE, POSITIVE, REAL, Domain
from capmodel.errors import InputError, Problem, unknown
from capmodel.spec.scalars import describe, read_flag, read_number, read_text


@dataclass(frozen=True)
class _UnknownKey:
    """Stands in for an unknown key's value, to carry the allowed keys to the error."""

    allowed: tuple[str, ...]


class Section(BaseModel):
    """A frozen mapping that forbids unknown keys and keys with no value."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _mark_faulty_keys(cls, content: Any) -> Any:
        if not isinstance(content, dict):
            return content
        allowed = tuple(field.alias or name for name, field in cls.model_fields.items())
        return {
            key: _UnknownKey(allowed) if key not in allowed else "" if value is None else value
            for key, value in content.items()
        }


def within(domain: Domain) -> BeforeValidator:
    return BeforeValidator(partial(read_number, domain))


def one_of(*choices: str) -> BeforeValidator:
    def read(value: object) -> str:
        if read_text(value) not in choices:
            raise ValueError(unknown("value", value, choices))
        return str(value)

    return BeforeValidator(read)


Text = Annotated[str, BeforeValidator(read_text)]
Flag = Annotated[bool, BeforeValidator(read_flag)]
Real = Annotated[float, within(REAL)]
Positive = Annotated[float, within(POSITIVE)]
NonNegative = Annotated[float, within(NON_NEGATIVE)]
Level = Annotated[float, within(LEVEL)]
Correlation = Annotated[float, within(CORRELATION)]

AnySection = TypeVar("AnySection", bound=BaseModel)


def validated(section: type[AnySection], content: Any) -> AnySection:
    try:
        return section.model_validate(content)
    except ValidationError as error:
        raise InputError(map(_problem, error.errors())) from error


def _problem(error: ErrorDetails) -> Problem:
    key, kind, given = tuple(step for step in error["loc"] if step != "[key]"), error["type"], error["input"]
    if isinstance(given, _UnknownKey):
        return Problem(unknown("key", key[-1], given.allowed), key)
    if kind == "missing":
        return Problem(f"the key {key[-1]!r} is missing. Add it.", key[:-1])
    if given == "":
        return Problem("has no value. Give it one, or remove the key.", key)
    if kind == "value_error":
        return Problem(str(error["ctx"]["error"]), key)
    if kind in ("model_type", "dict_type"):
        return Problem(f"must be a mapping, such as {{key: value}}, but is {describe(given)}.", key)
    if kind in ("list_type", "tuple_type"):
        return Problem(f"must be a list, such as [a, b], but is {describe(given)}.", key)
    if kind in ("too_short", "too_long"):
        bound = (
            f"at least {error['ctx']['min_length']}" if kind == "too_short" else f"at most {error['ctx']['max_length']}"
        )
        return Problem(f"must have {bound} item(s), but has {len(given)}.", key)
    return Problem(f"{error['msg']}, but is {describe(given)}.", key)
