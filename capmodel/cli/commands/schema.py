"""schema."""

from pathlib import Path
from typing import Annotated

import typer

from capmodel.cli.command import Result
from capmodel.report.document import Line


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
        return Result(content, None)
    write_bytes(out, json_text(content).encode())
    return Result(content, [Line(f"Wrote {out}")])
