"""What a simulation has done so far, kept in its stage so that it can be continued.

The first line says what is being simulated. Each further line has the hashes of one finished part.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from capmodel.numerics import Json
from capmodel.store.files import file_sha256, sha256, write_bytes

_NAME = ".checkpoint"


def _line(content: Json) -> bytes:
    text = json.dumps(content).encode()
    return sha256(text).encode() + b" " + text + b"\n"


def _content(line: bytes) -> Json | None:
    """None for a line that a kill cut short, or that was damaged since."""
    digest, _, text = line.partition(b" ")
    return dict(json.loads(text)) if digest == sha256(text).encode() else None


@dataclass(frozen=True)
class Checkpoint:
    stage: Path
    heading: Json
    parts: Mapping[int, Mapping[str, str]]  # the hashes of each part's files, when it was read

    @classmethod
    def begin(cls, stage: Path, heading: Json) -> "Checkpoint":
        write_bytes(stage / _NAME, _line(heading))
        return cls(stage, heading, {})

    @classmethod
    def read(cls, stage: Path) -> "Checkpoint | None":
        if not (stage / _NAME).is_file():
            return None
        heading, *parts = map(_content, (stage / _NAME).read_bytes().split(b"\n"))
        return cls(stage, heading, {part["part"]: part["files"] for part in parts if part}) if heading else None

    def intact(self, part: int) -> bool:
        paths = {self.stage / name: digest for name, digest in self.parts[part].items()}
        return all(path.is_file() and file_sha256(path) == digest for path, digest in paths.items())

    def record(self, part: int, files: Mapping[str, str]) -> None:
        with (self.stage / _NAME).open("ab") as file:
            file.write(b"\n" + _line({"part": part, "files": dict(files)}))  # the last line may be unfinished
