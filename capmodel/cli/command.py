"""What every command has in common: its output flags, how its result is shown, and its exit code."""

import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any

import typer
from rich.console import RenderableType

from capmodel import notices, permissions, progress
from capmodel.errors import CapmodelError, InputError

FAILED, BAD_INPUT, GATE_FAILED = 1, 2, 3


@dataclass(frozen=True)
class Result:
    content: dict[str, Any]  # what --json prints
    view: Sequence[RenderableType]  # what is printed otherwise
    gates: Sequence[dict[str, Any]] = ()  # as `measures.gates` records them
    failures: Sequence[str] = ()  # other grounds for exit code 3


Command = Callable[..., Result]
COMMANDS: list[tuple[int, Callable[..., None]]] = []

_FLAGS = {
    "as_json": typer.Option("--json", help="Print the result alone, as JSON."),
    "quiet": typer.Option("--quiet", "-q", help="Print only warnings and errors."),
    "allow_python": typer.Option("--allow-python", help="Let a `python` component load its code."),
    "debug": typer.Option("--debug", help="Show a traceback on failure."),
}


def command(order: int) -> Callable[[Command], Command]:
    """Register a function as a command. `order` is its place in --help."""

    def register(function: Command) -> Command:
        @wraps(function)
        def invoke(**arguments: Any) -> None:
            flags = {name: arguments.pop(name) for name in _FLAGS}
            raise typer.Exit(_execute(lambda: function(**arguments), **flags))

        flags = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Annotated[bool, option])
            for name, option in _FLAGS.items()
        ]
        parameters = [*inspect.signature(function).parameters.values(), *flags]
        invoke.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        invoke.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        COMMANDS.append((order, invoke))
        return function

    return register


def _execute(work: Callable[[], Result], *, as_json: bool, quiet: bool, allow_python: bool, debug: bool) -> int:
    from capmodel.cli.session import Session

    session = Session(quiet=quiet)
    try:
        with (
            notices.listening(session.warning),
            progress.watching(session.task),
            permissions.allow_python(allow_python),
        ):
            result = work()
        _show(result, as_json=as_json, quiet=quiet)
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            sys.excepthook(type(error), error, error.__traceback__)
        for message in _explained(error):
            session.error(message)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    failures = [*(_gate_message(gate) for gate in result.gates if not gate["passed"]), *result.failures]
    for message in failures:
        session.error(message)
    return GATE_FAILED if failures else 0


def _show(result: Result, *, as_json: bool, quiet: bool) -> None:
    from capmodel.cli.session import console
    from capmodel.store.files import json_text

    if as_json:
        sys.stdout.write(json_text(result.content))
    elif not quiet:
        screen = console()
        for part in result.view:
            screen.print(part)
    sys.stdout.flush()


def _gate_message(gate: dict[str, Any]) -> str:
    value = "undefined" if gate["value"] is None else f"{gate['value']:.6g}"
    return f"checks.{gate['name']} failed: {gate['what']} is {value}, and the limit is {gate['limit']:g}."


def _explained(error: BaseException) -> list[str]:
    if isinstance(error, InputError):
        return [str(problem) for problem in error.problems]
    if isinstance(error, KeyboardInterrupt):
        return ["interrupted. Any finished run in the folder is as it was."]
    if isinstance(error, MemoryError):
        return ["out of memory. Try fewer --workers."]
    if isinstance(error, CapmodelError | OSError):
        return [str(error)]
    return [f"a bug in capmodel: {type(error).__name__}: {error}. Run again with --debug, and report what it prints."]
