"""Changing a run folder all at once or not at all.

New files are made in a hidden stage. Writing a journal is the moment of commitment: before it the old run stands
untouched, and after it the change is completed, if need be by the next command that opens the folder.
"""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from capmodel.errors import InputError, listing
from capmodel.spec.overrides import Override
from capmodel.store.files import read_json, sha256, write_bytes, write_json
from capmodel.store.manifest import MANIFEST, hashes_in, with_overrides
from capmodel.store.run import Run
from capmodel.version import FORMAT

_LOCK, _JOURNAL = ".capmodel-lock", ".capmodel-journal.json"
_STAGE, _ADDITIONS = ".capmodel-stage", ".capmodel-additions"


class RunFolder:
    """Get one from `opened`, which holds its lock."""

    def __init__(self, path: Path) -> None:
        self.path, self.stage = path, path / _STAGE

    def run(self) -> Run:
        if not self.holds_run and (self.stage / MANIFEST).is_file():
            raise InputError(f"the run in {self.path} was cut short. Run `capmodel simulate {self.path} --resume`.")
        return Run(self.path)

    @property
    def holds_run(self) -> bool:
        return (self.path / MANIFEST).is_file()

    def refuse_to_replace(self, force: bool) -> None:
        """A model alone is cheap to make again; anything more is replaced only on request."""
        if self.holds_run and len(self.run().manifest["outputs"]) > 1 and not force:
            raise InputError(f"{self.path} holds a finished run. Add --force to replace it, or choose another --out.")

    @contextmanager
    def staging(self, *, resume: bool = False) -> Iterator[Path]:
        """A place to lay out a whole run, which replaces this one if the body succeeds."""
        if not resume:
            shutil.rmtree(self.stage, ignore_errors=True)
        try:
            yield self.stage
        except InputError:  # after any other failure the stage is kept, for --resume
            if not resume:
                shutil.rmtree(self.stage, ignore_errors=True)
            raise
        self._commit(self.stage)

    def add(
        self,
        files: Mapping[str, bytes],
        command: str,
        seconds: float,
        overrides: Sequence[Override] = (),
        drop: Sequence[str] = (),
    ) -> None:
        """Put further outputs in the run, and take out those in `drop`, which they outdate."""
        stage = self.path / _ADDITIONS
        shutil.rmtree(stage, ignore_errors=True)
        try:
            write_outputs(stage, self.run(), files, command, seconds, overrides, drop)
        except BaseException:
            shutil.rmtree(stage, ignore_errors=True)
            raise
        self._commit(stage)

    def _commit(self, stage: Path) -> None:
        old = self.run().hashes if self.holds_run else {}
        new = hashes_in(read_json(stage / MANIFEST))
        if foreign := [name for name in new if name not in old and (self.path / name).exists()]:
            raise InputError(
                f"{self.path} holds {listing(foreign)}, which capmodel did not write. Choose another --out."
            )
        journal = {"format": FORMAT, "stage": stage.name, "remove": [name for name in old if name not in new]}
        try:
            write_json(self.path / _JOURNAL, journal)
            self.complete_change()
        except KeyboardInterrupt:
            if (stage / MANIFEST).is_file() and not (self.path / _JOURNAL).is_file():
                raise
            self.complete_change()  # too late to stop, and only moments from done

    def complete_change(self) -> None:
        """Carry out the journal, if there is one. Doing so twice is harmless."""
        if not (self.path / _JOURNAL).is_file():
            return
        journal = read_json(self.path / _JOURNAL)
        stage = self.path / (_STAGE if journal["stage"] == _STAGE else _ADDITIONS)
        if (stage / MANIFEST).is_file():
            # The manifest goes first and returns last, so a half-changed folder never passes for a run.
            (self.path / MANIFEST).unlink(missing_ok=True)
            for path in (self.path / name for name in journal["remove"]):
                if path.resolve().is_relative_to(self.path.resolve()):
                    path.unlink(missing_ok=True)
                    with suppress(OSError):
                        path.parent.rmdir()
            for name in hashes_in(read_json(stage / MANIFEST)):
                if (stage / name).exists():
                    (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                    (stage / name).replace(self.path / name)
            (stage / MANIFEST).replace(self.path / MANIFEST)
        shutil.rmtree(stage, ignore_errors=True)
        (self.path / _JOURNAL).unlink()


def write_outputs(
    stage: Path,
    run: Run,
    files: Mapping[str, bytes],
    command: str,
    seconds: float,
    overrides: Sequence[Override] = (),
    drop: Sequence[str] = (),
) -> None:
    """Write the files, and the manifest of `run` with them in it."""
    manifest = with_overrides(run.manifest, command, overrides)
    outputs = {name: digest for name, digest in manifest["outputs"].items() if name not in drop}
    for name, content in files.items():
        write_bytes(stage / name, content)
        outputs[name] = sha256(content)
    timings = manifest["timings"] | {command: round(seconds, 3)}
    write_json(stage / MANIFEST, manifest | {"outputs": outputs, "timings": timings})


@contextmanager
def opened(path: Path, *, create: bool = False) -> Iterator[RunFolder]:
    """The folder, locked against every other command."""
    if create and (files := [step for step in (path, *path.parents) if step.is_file()]):
        raise InputError(f"{files[0]} is a file, so it cannot hold a run. Give --out a folder.")
    made = create and not path.exists()
    if made:
        path.mkdir(parents=True, exist_ok=True)
    if not path.is_dir() or not (create or any((path / name).exists() for name in (MANIFEST, _JOURNAL, _STAGE))):
        raise InputError(f"{path} is not a run folder. Make one with `capmodel run SPEC --out RUN`.")
    lock = FileLock(path / _LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout as error:
        raise InputError(f"another capmodel is using {path}. Wait for it, or choose another --out.") from error
    try:
        folder = RunFolder(path)
        folder.complete_change()
        yield folder
    finally:
        if made and [entry.name for entry in path.iterdir()] == [_LOCK]:
            shutil.rmtree(path)
        lock.release()


@contextmanager
def opened_to_read(path: Path) -> Iterator[Run]:
    """As `opened`, but an archive that cannot be written to needs no lock."""
    if path.is_dir() and not os.access(path, os.W_OK):
        yield Run(path)
        return
    with opened(path) as folder:
        yield folder.run()
