"""What `risk_table` and `treaty_table` share: each row becomes an entry of a section, and is read as one."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from capmodel import notices
from capmodel.data.cells import text_of
from capmodel.errors import InputError, Problem, under
from capmodel.spec.document import Document
from capmodel.spec.fields import validated
from capmodel.spec.files import FileSpec, InputFiles
from capmodel.spelling import folded

if TYPE_CHECKING:
    from capmodel.data.table import Table

Entries = Mapping[str, Mapping[str, object]]  # by name, as a spec would write them


def add_rows(
    document: Document,
    files: InputFiles,
    entries_of: Callable[["Table", FileSpec], Entries],
    *,
    key: str,
    section: str,
    clash: str,
) -> None:
    """Put the rows of the table at `key` before the document's own entries of `section`, each placed at its line.

    `clash` ends the message for a name that both give.
    """
    if document.content.get(key) is None:
        return
    from capmodel.data.table import read_table

    try:
        with under(key), notices.collected() as doubts:
            source = validated(FileSpec, document.content[key])
            file = str(files.path_of(source.file))
            table = read_table(files.read(source.file), file, **source.reading())
            entries = entries_of(table, source)
    except InputError as error:
        raise InputError([*document.problems, *map(document.locate, error.problems)]) from error
    document.add_doubts(doubts, file, source.file)
    others = document.content.get(section) or {}
    if not isinstance(others, dict):
        return  # the reader reports it
    for name, line in zip(entries, table.lines, strict=True):
        if name in others:
            document.problems.append(document.locate(Problem(f"{table.file}:{line} {clash}", (section, name))))
        else:
            document.lines[section, name], document.files[section, name] = int(line), table.file
    document.content[section] = {**entries, **others}


def families_by_name(table: "Table", label: str, selector: str, known: Iterable[str]) -> dict[str, str]:
    """Each row's `selector` by its `label`, spelt as in `known` where only case or spacing differs."""
    spellings = {folded(family): family for family in known}
    found: dict[str, str] = {}
    for row, (name, family) in enumerate(zip(table.texts(label), table.texts(selector), strict=True)):
        if not name or not family:
            raise table.error(f"this row has no {selector if name else label}. Fill it in, or remove the row.", row)
        if name in found:
            remedy = "Remove one, or choose rows with `where`."
            raise table.error(f"{name!r} is on line {table.lines[list(found).index(name)]} too. {remedy}", row)
        found[name] = spellings.get(folded(family), family)
    return found


def with_numbers(texts: list[str], table: "Table", position: int, rows: NDArray[np.intp]) -> list[str]:
    """`texts`, with these rows of a column read as numbers and written as a spec would; "" where missing."""
    texts = list(texts)
    if rows.size:
        for row, number in zip(rows.tolist(), table.only(rows).block([position])[:, 0], strict=True):
            texts[row] = "" if np.isnan(number) else text_of(number)
    return texts
