"""How an analysis adds its result to a run, and brings the run's page and workbook up to date."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath

from capmodel import notices
from capmodel.engine.executors.workers import one_blas_thread
from capmodel.errors import InputError, listing
from capmodel.numerics import Json
from capmodel.pipeline.arguments import AnyPath
from capmodel.report.files import EXCEL, HTML, read_results, render_files
from capmodel.results.record import to_json
from capmodel.spec.files import InputFiles
from capmodel.spec.overrides import Override
from capmodel.store.files import json_text
from capmodel.store.folder import RunFolder, opened
from capmodel.store.manifest import MANIFEST, with_overrides


class Analysis:
    """One command's work on a locked run. Get one from `analysing`.

    Attributes:
        run: the run.
        files: reads a file that was passed by flag. The run keeps a copy of whatever is read through it.
    """

    def __init__(self, folder: RunFolder, command: str, overrides: Sequence[Override]) -> None:
        self.run, self.files = folder.run(), InputFiles(Path())
        self._folder, self._command, self._overrides, self._started = folder, command, overrides, time.perf_counter()

    def add(self, name: str, result: object) -> Json:
        """Write the dataclass `result` as the file `name`, with the copies and the reports, or else change nothing.

        Returns:
            The file's content.
        """
        content, copies = to_json(result), f"inputs/for-{self._command}/"
        files = {name: json_text(content).encode(), **_named(copies, self.files.contents)}
        files |= self._reports({name: content})
        earlier = [copy for copy in self.run.hashes if copy.startswith(copies)]
        self._folder.add(files, self._command, time.perf_counter() - self._started, self._overrides, drop=earlier)
        return content

    def _reports(self, results: Mapping[str, Json]) -> dict[str, bytes]:
        """Those that the run has. One that the user has edited is not overwritten unasked."""
        run, wanted = self.run, [name for name in (HTML, EXCEL) if name in self.run.hashes]
        again = f"Run `capmodel report {run.path}{' --excel' if EXCEL in wanted else ''}`"
        if edited := [name for name in wanted if (run.path / name).is_file() and run.faults([name])]:
            notices.warn(f"{listing(edited)} has been edited, so it is not brought up to date. {again} to replace it.")
        if not (wanted := [name for name in wanted if name not in edited]):
            return {}
        fresh = {**results, MANIFEST: with_overrides(run.manifest, self._command, self._overrides)}
        try:
            found = read_results(lambda name: fresh.get(name) or run.result(name))
        except InputError as error:
            notices.warn(f"{listing(wanted)} cannot be brought up to date: {error}")
            return {}
        return render_files(found, html=HTML in wanted, excel=EXCEL in wanted)


def _named(folder: str, contents: Mapping[str, bytes]) -> dict[str, bytes]:
    """Each file under its own name, numbered if there are several, since two may have one name."""
    return {
        f"{folder}{f'{number}-' if len(contents) > 1 else ''}{PureWindowsPath(written).name}": content
        for number, (written, content) in enumerate(contents.items(), 1)
    }


@contextmanager
def analysing(run: AnyPath, command: str, overrides: Sequence[Override] = ()) -> Iterator[Analysis]:
    """Lock a run for an analysis, and give BLAS one thread.

    Args:
        run: the run folder.
        command: the name under which the manifest records the time and the overrides.
        overrides: those that were given to this command.
    """
    with opened(Path(run)) as folder, one_blas_thread():
        yield Analysis(folder, command, overrides)
