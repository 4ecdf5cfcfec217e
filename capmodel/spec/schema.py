"""A JSON Schema of the spec, for editors, from the declarations that validate it.

It knows keys, choices and ranges. What spans keys or needs the files is left to `capmodel check`.
"""

import math
from collections.abc import Mapping, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from capmodel import declare, limits
from capmodel.numerics import Json
from capmodel.spec import families
from capmodel.spec.correlation import CorrelationSpec
from capmodel.spec.data import DataSpec
from capmodel.spec.fields import Section
from capmodel.spec.files import FileSpec
from capmodel.spec.loss import COMPONENT_KINDS
from capmodel.spec.reader import OWN_KEYS, RESERVED_NAMES, Heading
from capmodel.spec.scalars import FLAGS, NUMBER
from capmodel.spec.settings import Settings
from capmodel.version import VERSION

# An editor's YAML parser may take text for a number or a flag, and 1e6 or 99.5% for text.
_TEXT: Json = {"type": ["string", "number", "boolean"], "minLength": 1}
_FLAG: Json = {"enum": [True, False, *(case(word) for word in FLAGS for case in (str.lower, str.title, str.upper))]}
_READERS = {
    "marginal": families.read_marginal,
    "nested_marginal": families.read_nested_marginal,
    "copula": families.read_copula,
    "submodel": families.read_submodel,
}


def spec_schema() -> Json:
    component = {"anyOf": [_TEXT, *map(_section, COMPONENT_KINDS.values())]}
    keys = {
        **_section(Heading)["properties"],
        "marginals": _by_name(_reference("marginal")) | {"maxProperties": limits.RISKS},
        "submodels": _by_name(_reference("submodel")),
        "treaties": {},
        "copula": _reference("copula"),
        "correlation": _section(CorrelationSpec),
        "variables": _by_name(_TEXT),
        **_section(Settings)["properties"],
    }
    for key, schema in keys.items():  # a section may be empty, as when all its lines are commented out
        if schema.get("type") == "object":
            keys[key] = schema | {"type": ["object", "null"]}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",  # which the YAML language server reads
        "title": f"capmodel {VERSION} spec",
        **_object(keys | {"loss": {"anyOf": [component, _by_name(component)]}, "total": _TEXT}, ["loss"]),
        "patternProperties": {f"^{OWN_KEYS}": True},
        "anyOf": [{"required": ["marginals"]}, {"required": ["submodels"]}],
        "definitions": {
            **{name: _family(reader) for name, reader in _READERS.items()},
            "table": _section(FileSpec),
            "data": _section(DataSpec),
        },
    }


def _reference(name: str) -> Json:
    return {"$ref": f"#/definitions/{name}"}


def _object(properties: Json, required: Sequence[str]) -> Json:
    needs = {"required": list(required)} if required else {}
    return {"type": "object", "properties": properties, "additionalProperties": False, **needs}


def _by_name(entry: Json) -> Json:
    return {"type": "object", "additionalProperties": entry, "propertyNames": {"not": {"enum": list(RESERVED_NAMES)}}}


def _family(reader: families.FamilyReader) -> Json:
    selector, cases = reader.selector, []
    for name in reader.registry:
        keys = _record({selector: declare.Text(), **reader.common, **reader.options(name)})
        summary = (reader.registry[name].__doc__ or "").strip().partition("\n")[0]
        chosen = {"properties": {selector: {"const": name}}, "required": [selector]}
        cases.append({"if": chosen, "then": {"description": summary, **keys}})
    choice = {selector: {"enum": list(reader.registry)}}
    return {"type": "object", "properties": choice, "required": [selector], "allOf": cases}


def _record(fields: Mapping[str, declare.Option]) -> Json:
    properties = {key: _option(kind) for key, kind in fields.items()}
    for kind in fields.values():
        if isinstance(table := getattr(kind, "kind", kind), declare.TableFile):
            own = {key: _option(inner) for key, inner in table.keys.items()}
            properties = _reading_keys(FileSpec.keys_beside) | own | properties
    others = {"additionalProperties": properties.pop(declare.OTHER_KEYS, False)}
    return _object(properties, [key for key, kind in fields.items() if isinstance(kind, declare.Required)]) | others


def _reading_keys(keys: Sequence[str]) -> Json:
    return {key: {"$ref": f"#/definitions/table/properties/{key}"} for key in keys}


def _option(kind: declare.Option) -> Json:
    match kind:
        case declare.Required():
            return _option(kind.kind)
        case declare.Domain():
            return _number(kind)
        case declare.Choice():
            return {"enum": list(kind.values)}
        case declare.Flag():
            return _FLAG
        case declare.TableFile():
            table = _section(FileSpec)
            table["properties"] |= {key: _option(inner) for key, inner in kind.keys.items()}
            return table if kind.keys else _reference("table")
        case families.RiskData():
            return _reference("data")
        case declare.NestedMarginal():
            return _reference("nested_marginal")
        case declare.ListOf():
            return {"type": "array", "items": _option(kind.item), "minItems": kind.shortest}
        case declare.MapOf():
            return {"type": "object", "additionalProperties": _option(kind.value), "minProperties": 1}
        case declare.Record():
            return _record(kind.fields)
        case declare.NumberOr():
            return {"anyOf": [_number(kind.domain), _option(kind.other)]}
        case declare.Text() | declare.RiskName() | declare.RawFile() | declare.Formula():
            return _TEXT
    return {}


def _number(domain: declare.Domain) -> Json:
    schema: Json = {
        "description": str(domain),
        "type": ["integer" if domain.whole else "number", "string"],
        "pattern": f"^{NUMBER.pattern}$",
    }
    if math.isfinite(domain.low):
        schema["minimum" if domain.includes_low else "exclusiveMinimum"] = domain.low
    if math.isfinite(domain.high):
        schema["maximum" if domain.includes_high else "exclusiveMaximum"] = domain.high
    return schema


def _section(section: type[Section]) -> Json:
    properties, required = _reading_keys([key for keys in section.lent_keys().values() for key in keys]), []
    for name, field in section.model_fields.items():
        default = {"default": field.default} if isinstance(field.default, str | int | float) else {}
        properties[field.alias or name] = _annotated(field.annotation, field.metadata) | default
        required += [field.alias or name] * field.is_required()
    if "where" in section.model_fields:
        properties["where"] = {"type": "object"}
    schema = _object(properties, required)
    # A section may take the value of its one required key in place of a mapping.
    return schema | {"type": ["object", "string"]} if len(required) == 1 and _takes_text(section) else schema


def _takes_text(section: type[Section]) -> bool:
    try:
        section.model_validate("text")
    except ValueError:
        return False
    return True


def _annotated(annotation: Any, notes: Sequence[Any] = ()) -> Json:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        inner = [item for note in arguments[1:] for item in (note.metadata if isinstance(note, FieldInfo) else [note])]
        return _annotated(arguments[0], [*inner, *notes])
    if origin in (Union, UnionType):
        choices = [_annotated(choice, notes) for choice in arguments if choice is not NoneType]
        return choices[0] if len(choices) == 1 else {"anyOf": choices}
    if kind := next((note.kind for note in notes if hasattr(note, "kind")), None):
        return _option(kind)
    if origin is list:
        lengths = {"min_length": "minItems", "max_length": "maxItems"}
        bounds = {word: getattr(note, name) for note in notes for name, word in lengths.items() if hasattr(note, name)}
        return {"type": "array", "items": _annotated(arguments[0]), **bounds}
    if origin is dict:
        return {"type": "object", "additionalProperties": _annotated(arguments[1])}
    if annotation is FileSpec:
        return _reference("table")
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return _section(annotation)
    return {str: _TEXT, bool: _FLAG}.get(annotation, {})
