"""Marginals, copulas and submodels, validated by what their families declare."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from types import GenericAlias
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, ValidationError, create_model
from pydantic_core import InitErrorDetails

from capmodel import declare
from capmodel.copulas.base import COPULAS
from capmodel.errors import InputError, unknown
from capmodel.marginals.base import MARGINALS
from capmodel.registry import Registry
from capmodel.spec.data import DataSpec
from capmodel.spec.fields import Flag, Section, Text, one_of, stated_keys, validated, within
from capmodel.spec.files import FileSpec
from capmodel.spec.scalars import as_decimal, describe
from capmodel.submodels.base import SUBMODELS

_BY_RISK = declare.NumberOr(declare.REAL, declare.MapOf(declare.Text(), declare.REAL))
SUBMODEL_KEYS: Mapping[str, declare.Option] = {
    "driver": declare.RiskName(),
    "base": _BY_RISK,
    "category": declare.Text(),
}
COPULA_KEYS: Mapping[str, declare.Option] = {
    "observations": declare.Choice(("ranks", "marginals")),
    "refine": declare.Flag(),
}


class RiskData(declare.Option):
    """The `data` of a marginal."""


NESTED_MARGINAL_KEYS: Mapping[str, declare.Option] = {
    "data": RiskData(),
    "zeros": declare.NumberOr(declare.Domain(0, 1, includes_low=True), declare.Choice(("fit",))),
}
MARGINAL_KEYS = {**NESTED_MARGINAL_KEYS, "base": declare.REAL, "category": declare.Text()}


@dataclass(frozen=True)
class FamilySpec:
    family: str
    options: Mapping[str, Any]  # the stated keys of the family's own
    common: Mapping[str, Any]  # the stated keys that every family of its kind takes


def _annotation(kind: declare.Option) -> Any:
    match kind:
        case declare.Required():
            return _annotation(kind.kind)
        case declare.Domain():
            return Annotated[int if kind.whole else float, within(kind)]
        case declare.Choice():
            return Annotated[str, one_of(*kind.values)]
        case declare.Flag():
            return Flag
        case declare.TableFile():
            return _section_of(kind.keys, FileSpec) if kind.keys else FileSpec
        case RiskData():
            return DataSpec
        case declare.NestedMarginal():
            return Annotated[Any, PlainValidator(_nested_marginal)]
        case declare.ListOf():
            return Annotated[GenericAlias(list, _annotation(kind.item)), Field(min_length=kind.shortest)]
        case declare.MapOf():
            mapping = GenericAlias(dict, (_annotation(kind.key), _annotation(kind.value)))
            checks = [BeforeValidator(_distinct_numbers)] if isinstance(kind.key, declare.Domain) else []
            return Annotated[mapping, Field(min_length=1), *checks]
        case declare.Record():
            record = _section_of(kind.fields)
            return Annotated[Any, PlainValidator(lambda content: stated_keys(record.model_validate(content)))]
        case declare.NumberOr():
            number, other = (TypeAdapter[Any](_annotation(choice)) for choice in (kind.domain, kind.other))
            return Annotated[Any, PlainValidator(partial(_number_or, number, other))]
    return Text


def _number_or(number: TypeAdapter[Any], other: TypeAdapter[Any], content: Any) -> Any:
    return (other if isinstance(content, dict | list) or content == "fit" else number).validate_python(content)


def _distinct_numbers(content: Any) -> Any:
    numbers = (
        [number for key in content if (number := as_decimal(key)) is not None] if isinstance(content, dict) else []
    )
    if repeated := [number for number in numbers if numbers.count(number) > 1]:
        raise ValueError(f"{repeated[0]} is given twice, in two spellings. Remove one.")
    return content


def _section_of(keys: Mapping[str, declare.Option], base: type[Section] = Section) -> type[Section]:
    # Fields go by position, with the key as alias, so that a key may be any word, even one of pydantic's own.
    fields: dict[str, Any] = {
        f"key_{index}": (_annotation(kind), Field(... if isinstance(kind, declare.Required) else None, alias=key))
        for index, (key, kind) in enumerate(keys.items())
    }
    section = create_model("Keys", __base__=base, **fields)
    if base.keys_beside:
        section.keys_beside = (*base.keys_beside, *keys)
    return section


class FamilyReader:
    """Reads a mapping whose `selector` key names a member of `registry`."""

    def __init__(
        self,
        registry: Registry[Any],
        selector: str,
        common: Mapping[str, declare.Option],
        options_of: Callable[[Any], Mapping[str, declare.Option]] = lambda family: family.options,
    ) -> None:
        self.registry, self.selector, self.common, self._options_of = registry, selector, common, options_of
        self._section = cache(self._section_for)

    def _section_for(self, family: str, others: tuple[str, ...]) -> type[Section]:
        keys = {self.selector: declare.Text(), **self.common, **self.options(family)}
        return _section_of(dict.fromkeys(others, keys.pop(declare.OTHER_KEYS, declare.REAL)) | keys)

    def options(self, family: str) -> Mapping[str, declare.Option]:
        return self._options_of(self.registry[family])

    def __call__(self, content: Any) -> FamilySpec:
        if not isinstance(content, dict):
            raise InputError(f"must be a mapping, such as {{{self.selector}: ...}}, but is {describe(content)}.")
        if self.selector not in content:
            raise InputError(f"the key {self.selector!r} is missing. Choose from: {', '.join(self.registry)}.")
        family = content[self.selector]
        if not isinstance(family, str) or family not in self.registry:
            raise InputError(unknown(self.registry.what, family, self.registry), (self.selector,))
        own = self.options(family)
        free = declare.OTHER_KEYS in own
        others = tuple(key for key in content if free and key != self.selector and key not in self.common)
        stated = stated_keys(validated(self._section(family, others), content))
        return FamilySpec(
            family,
            {key: value for key, value in stated.items() if key in own or key in others},
            {key: value for key, value in stated.items() if key in self.common and key not in own},
        )


read_marginal = FamilyReader(MARGINALS, "family", MARGINAL_KEYS, lambda family: family.options())
read_nested_marginal = FamilyReader(MARGINALS, "family", NESTED_MARGINAL_KEYS, lambda family: family.options())
read_copula = FamilyReader(COPULAS, "family", COPULA_KEYS)
read_submodel = FamilyReader(SUBMODELS, "model", SUBMODEL_KEYS)


def _nested_marginal(content: Any) -> FamilySpec:
    try:
        return read_nested_marginal(content)
    except InputError as error:  # hand each problem back to pydantic, which adds the outer keys
        details = [
            InitErrorDetails(type="value_error", loc=p.key, input=content, ctx={"error": ValueError(p.message)})
            for p in error.problems
        ]
        raise ValidationError.from_exception_data("marginal", details) from error
