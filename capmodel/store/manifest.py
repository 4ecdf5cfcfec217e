"""manifest.json: what a run was made from, and the hash of all that it holds."""

import platform
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path, PurePosixPath

from capmodel.errors import InputError
from capmodel.numerics import Json
from capmodel.spec.overrides import Override
from capmodel.version import FORMAT, VERSION

MANIFEST = "manifest.json"
MODEL = "model.json"


def _processor() -> str:
    """Its model decides which vector instructions NumPy and BLAS use."""
    with suppress(OSError):
        if model := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return f"{platform.machine()}, {model[1]}"
    return platform.machine()


def environment() -> dict[str, str]:
    """What the last bits of a result can depend on."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pyarrow")}
    return {"capmodel": VERSION, "python": platform.python_version(), **libraries, "processor": _processor()}


def recorded(overrides: Sequence[Override]) -> list[Json]:
    return [{"key": override.path, "value": override.value} for override in overrides]


def with_overrides(manifest: Json, command: str, overrides: Sequence[Override]) -> Json:
    """The manifest, with these in place of the overrides of that command's last use."""
    others = [entry for entry in manifest["overrides"] if entry.get("command") != command]
    return manifest | {"overrides": others + [{**entry, "command": command} for entry in recorded(overrides)]}


def replayed(records: Sequence[Json]) -> list[Override]:
    return [Override(record["key"], record["value"]) for record in records]


def new_manifest(spec: Json, inputs: Mapping[str, Json], model_sha256: str) -> Json:
    return {
        "format": FORMAT,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "spec": spec,
        "inputs": dict(inputs),
        "overrides": spec["overrides"],
        "seed": None,
        "simulation": None,
        "outputs": {MODEL: model_sha256},
        "versions": environment(),
        "timings": {},
    }


def hashes_in(manifest: Json) -> dict[str, str]:
    """Every file that capmodel wrote, but for the manifest itself, by its path within the run."""
    copies = [manifest["spec"], *manifest["inputs"].values()]
    hashes: dict[str, str] = {copy["copy"]: copy["sha256"] for copy in copies} | manifest["outputs"]
    hashes |= manifest.get("arrays", {})
    for name in hashes:
        if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts or "\\" in name:
            raise InputError(f"it lists {name}, which is outside the run. Restore the manifest.", file=MANIFEST)
    return hashes
