"""The files that a spec names, each read once and kept for the run folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import model_validator

from capmodel.errors import InputError, unknown
from capmodel.spec.fields import Section, Text


class FileSpec(Section):
    """A table's file: its path alone, or a mapping that also says how to read it."""

    file: Text

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, content: Any) -> Any:
        return {"file": content} if isinstance(content, str) and content else content

    def reading(self) -> dict[str, Any]:
        """The stated keys that say how to read the file."""
        return self.model_dump(include=FileSpec.model_fields.keys() - {"file"}, exclude_none=True)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError as error:
        if not path.parent.is_dir():
            raise InputError(f"cannot read {path}: there is no folder {path.parent}. Check the path.") from error
        beside = (entry.name for entry in path.parent.iterdir() if entry.is_file())
        raise InputError(f"cannot read {path}: {unknown('file', path.name, beside)}") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path and its permissions.") from error


class InputFiles:
    """Paths are relative to `folder`, or else each is looked up among a run's `copies`."""

    def __init__(self, folder: Path, copies: Mapping[str, Path] | None = None) -> None:
        self._folder, self._copies = folder, copies
        self.contents: dict[str, bytes] = {}  # by the path as the spec writes it

    def path_of(self, written: str) -> Path:
        if self._copies is None:
            return self._folder / written
        if written not in self._copies:
            raise InputError(f"the run has no copy of {written}. Name it in the spec, and fit again.")
        return self._copies[written]

    def read(self, written: str) -> bytes:
        if written not in self.contents:
            self.contents[written] = read_bytes(self.path_of(written))
        return self.contents[written]
