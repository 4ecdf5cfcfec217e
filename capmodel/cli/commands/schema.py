"""schema."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console, ConsoleOptions, RenderResult

from capmodel.cli.command import Result, command
from capmodel.report.layout import line


@dataclass(frozen=True)
class _Verbatim:
    """Text that the console may not wrap or crop."""

    text: str

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        console.file.write(self.text)
        return ()


@command(order=110)
def schema(
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Write it here, and do not print it.")
    ] = None,
) -> Result:
    """Print the JSON Schema of the spec, for editors."""
    from capmodel.spec.schema import spec_schema
    from capmodel.store.files import json_text, write_bytes

    content = spec_schema()
    if out is None:
        return Result(content, [_Verbatim(json_text(content))])
    write_bytes(out, json_text(content).encode())
    return Result(content, [line(f"Wrote {out}")])
