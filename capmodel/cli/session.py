"""Standard error while a command runs: warnings, errors and, on a terminal, progress."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.text import Text

from capmodel.progress import Advance
from capmodel.report.text import printable


def console(*, stderr: bool = False) -> Console:
    """Only a real terminal gets colour, whatever the environment asks for. A file gets room for whole rows."""
    terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr,
        force_terminal=terminal,
        width=None if terminal else 120,
        markup=False,
        highlight=False,
        emoji=False,
    )


class Session:
    def __init__(self, *, quiet: bool) -> None:
        self._console, self._quiet = console(stderr=True), quiet
        self._said: set[str] = set()
        self._bars: Progress | None = None

    def _say(self, label: str, style: str, message: str) -> None:
        self._console.print(Text.assemble((f"{label}: ", style), printable(message)), soft_wrap=True)

    def warning(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            self._say("warning", "yellow", message)

    def error(self, message: str) -> None:
        self._say("error", "bold red", message)

    @contextmanager
    def task(self, description: str, total: int | None) -> Iterator[Advance]:
        """Only the outermost task is shown."""
        if self._quiet or self._bars or not self._console.is_terminal:
            yield lambda steps: None
            return
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
        )
        self._bars = bars = Progress(*columns, console=self._console, transient=True, redirect_stdout=False)
        try:
            with bars:
                bar = bars.add_task(printable(description), total=total)
                yield lambda steps: bars.advance(bar, steps)
        finally:
            self._bars = None
