"""What every kind of value offers, and what it may ask of the layers above."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Protocol

from pydantic_core import CoreSchema, core_schema

from capmodel.declare.scalars import read_text
from capmodel.declare.tables import Columns
from capmodel.errors import Problems

OTHER_KEYS = "*"  # among a family's options: the kind of every key that it does not name


class SpecTypes(Protocol):
    """The pydantic types of the values that are mappings."""

    def record(self, keys: Mapping[str, "Option"]) -> Any: ...

    def table(self, keys: Mapping[str, "Option"]) -> Any: ...

    def marginal(self) -> Any: ...


class Resolving(Protocol):
    """What the names and paths of a spec stand for."""

    @property
    def risks(self) -> Collection[str]: ...

    def marginal(self, spec: Any) -> object: ...

    def table(self, spec: Any) -> Columns: ...

    def content(self, path: str) -> bytes: ...

    def expression(self, text: str, names: Collection[str]) -> object: ...


class Option:
    """The kind of value that a key takes."""

    def annotation(self, types: SpecTypes) -> Any:
        """Its pydantic type."""
        raise NotImplementedError

    def resolve(self, value: Any, resolver: Resolving) -> Any:
        """What the family receives for a valid value."""
        return value


class Scalar(Option):
    """A single value, by default text. Within `Annotated`, it tells pydantic how to read and describe itself."""

    def read(self, value: object) -> object:
        """The value that was written as this. A `ValueError` says what is wrong with it."""
        return read_text(value)

    def json_schema(self) -> dict[str, object]:
        return {"type": ["string", "number", "boolean"], "minLength": 1}  # an editor takes NO and 010 for other types

    def annotation(self, types: SpecTypes) -> Any:
        return Annotated[Any, self]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        return core_schema.no_info_before_validator_function(self.read, handler(source))

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: Any) -> dict[str, object]:
        return self.json_schema()


def resolve_keys(declared: Mapping[str, Option], stated: Mapping[Any, Any], resolver: Resolving) -> dict[Any, Any]:
    """What a family receives for each stated key. An `InputError` lists the faults of them all."""
    problems, resolved = Problems(), {}
    for key, value in stated.items():
        with problems.gather(key if isinstance(key, int) else str(key)):
            resolved[key] = declared[key if key in declared else OTHER_KEYS].resolve(value, resolver)
    problems.raise_if_any()
    return resolved


def resolve_each(kind: Option, stated: Mapping[Any, Any], resolver: Resolving) -> dict[Any, Any]:
    """As `resolve_keys`, where every value is of one kind."""
    return resolve_keys({OTHER_KEYS: kind}, stated, resolver)
