"""The families of a package, by name. Only those that a spec names are imported."""

import pkgutil
from collections.abc import Iterator, Mapping
from importlib import import_module
from types import ModuleType
from typing import Generic, TypeVar

from capmodel.errors import InputError, unknown

Base = TypeVar("Base")
Member = TypeVar("Member")


def modules_of(package: str) -> list[ModuleType]:
    found = pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
    return [import_module(module.name) for module in found]


class Registry(Mapping[str, type[Base]], Generic[Base]):
    """The classes of a package that are decorated with `register`, by their `family`.

    `modules` gives the module of each family, within the package. Listing the families, or asking for one that is not
    among these, imports the whole package.
    """

    def __init__(self, package: str, what: str, modules: Mapping[str, str] | None = None) -> None:
        self._package, self.what, self.modules = package, what, modules or {}
        self._members: dict[str, type[Base]] = {}
        self._complete = False

    def register(self, member: type[Member]) -> type[Member]:
        self._members[member.family] = member  # type: ignore[attr-defined, assignment]
        return member

    def _all(self) -> dict[str, type[Base]]:
        if not self._complete:
            modules_of(self._package)
            self._complete = True
        return self._members

    def named(self, family: str) -> type[Base]:
        if family not in self:
            raise InputError(unknown(self.what, family, self))
        return self[family]

    def __getitem__(self, family: str) -> type[Base]:
        if family not in self._members and family in self.modules:
            import_module(f"{self._package}.{self.modules[family]}")
        return self._members.get(family) or self._all()[family]

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._all()))

    def __len__(self) -> int:
        return len(self._all())
