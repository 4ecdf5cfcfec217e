"""init."""

from importlib import resources
from os import PathLike
from pathlib import Path

from capmodel.errors import InputError, listing


def init(folder: str | PathLike[str]) -> Path:
    """Write a commented spec and its data into a folder, overwriting nothing. Returns the spec's path."""
    target, sources = Path(folder), list(resources.files("capmodel.pipeline").joinpath("starter").iterdir())
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file. Choose a folder.")
    if taken := [source.name for source in sources if (target / source.name).exists()]:
        raise InputError(f"{target} already holds {listing(sorted(taken))}. Choose another folder.")
    target.mkdir(parents=True, exist_ok=True)
    for source in sources:
        (target / source.name).write_bytes(source.read_bytes())
    return target / "spec.yaml"
