"""A family's stated keys, with files, formulas and nested marginals replaced by what they name."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from capmodel import declare
from capmodel.calibration.names import parse_in
from capmodel.calibration.sources import Sources
from capmodel.errors import InputError, Problems, unknown
from capmodel.marginals.base import Marginal
from capmodel.spec.families import FamilySpec
from capmodel.spec.fields import stated_keys


@dataclass(frozen=True)
class Resolver:
    sources: Sources
    risks: Collection[str]  # those under `marginals`
    fit_marginal: Callable[[FamilySpec, "Resolver"], Marginal]

    def options(self, declared: Mapping[str, declare.Option], stated: Mapping[str, Any]) -> dict[str, Any]:
        return self._each(
            {key: (declared[key if key in declared else declare.OTHER_KEYS], value) for key, value in stated.items()}
        )

    def _each(self, entries: Mapping[Any, tuple[declare.Option, Any]]) -> dict[Any, Any]:
        problems, resolved = Problems(), {}
        for key, (kind, value) in entries.items():
            with problems.gather(key if isinstance(key, int) else str(key)):
                resolved[key] = self._value(kind, value)
        problems.raise_if_any()
        return resolved

    def _value(self, kind: declare.Option, value: Any) -> Any:
        match kind:
            case declare.Required():
                return self._value(kind.kind, value)
            case declare.RiskName() if value not in self.risks:
                raise InputError(unknown("risk", value, self.risks))
            case declare.NestedMarginal():
                return self.fit_marginal(value, self)
            case declare.TableFile() if kind.keys:
                own = {key: item for key, item in stated_keys(value).items() if key in kind.keys}
                return declare.KeyedTable(self.sources.table(value), self.options(kind.keys, own))
            case declare.TableFile():
                return self.sources.table(value)
            case declare.RawFile():
                return self.sources.files.read(value)
            case declare.Formula():
                return parse_in(value, kind.names)
            case declare.ListOf():
                return list(self._each({index: (kind.item, item) for index, item in enumerate(value)}).values())
            case declare.MapOf():
                self._each({key: (kind.key, key) for key in value})
                return self._each({key: (kind.value, item) for key, item in value.items()})
            case declare.Record():
                return self.options(kind.fields, value)
            case declare.NumberOr() if not isinstance(value, int | float):
                return self._value(kind.other, value)
        return value
