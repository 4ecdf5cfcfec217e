"""`treaties`, and `treaty_table`, each row of which becomes an entry of `treaties` and is read as one."""

import re
from typing import TYPE_CHECKING

import numpy as np

from capmodel import notices
from capmodel.data.cells import folded, text_of
from capmodel.errors import InputError, Problem, under, unknown
from capmodel.reinsurance.types import TREATY_KEYS, TREATY_TYPES
from capmodel.spec.document import Document
from capmodel.spec.families import FamilyReader
from capmodel.spec.fields import Section, validated
from capmodel.spec.files import FileSpec, InputFiles

if TYPE_CHECKING:
    from capmodel.data.table import Table

read_treaty = FamilyReader("treaty", TREATY_TYPES, "type", TREATY_KEYS)

Entry = dict[str, str | list[str]]

_REMARKS = re.compile(r"x[-_].*|(description|note|comment|remark|reinsurer|broker|ref)s?", re.IGNORECASE)
# What parts the items of a list in one cell. Among numbers, a comma with no space after it is a decimal mark.
_SEPARATORS = {"covers": r"[;,|+]", "net_of": r"[;,|+]", "reinstatement_rates": r"[;|]|, "}


class _Stated(Section):
    treaty_table: FileSpec


def add_treaty_table(document: Document, files: InputFiles) -> None:
    """Put the table's rows before the document's own `treaties`, each placed at its line of the table."""
    others = document.content.get("treaties") or {}
    if not isinstance(others, dict):
        return  # the reader reports it
    if isinstance(others.get("file"), str):
        problem = Problem("a table of treaties goes under the top-level key `treaty_table`.", ("treaties", "file"))
        raise InputError([document.locate(problem)])
    if document.content.get("treaty_table") is None:
        return
    from capmodel.data.table import read_table

    try:
        source = validated(_Stated, {"treaty_table": document.content["treaty_table"]}).treaty_table
        with under("treaty_table"), notices.collected() as doubts:
            file = str(files.path_of(source.file))
            table = read_table(files.read(source.file), file, **source.reading())
            entries = _entries(table, {folded(column) for column in source.where or ()})
    except InputError as error:
        raise InputError([*document.problems, *map(document.locate, error.problems)]) from error
    document.add_doubts(doubts, file, source.file)
    for name, line in zip(entries, table.lines, strict=True):
        key = ("treaties", name)
        if name in others:
            message = f"{table.file}:{line} gives this treaty too. Remove one, or change the row with --set."
            document.problems.append(document.locate(Problem(message, key)))
        else:
            document.lines[key], document.files[key] = int(line), table.file
    document.content["treaties"] = entries | others


def _entries(table: "Table", selectors: set[str]) -> dict[str, Entry]:
    """A column that is no key is refused, since a misspelt term would otherwise be left out."""
    label = "name" if table.has("name") and not table.has("treaty") else "treaty"
    types = {folded(kind): kind for kind in TREATY_TYPES}
    entries: dict[str, Entry] = {}
    for row, (name, kind) in enumerate(zip(table.texts(label), table.texts("type"), strict=True)):
        if not name or not kind:
            raise table.error(f"this row has no {'type' if name else label}. Fill it in, or remove the row.", row)
        if name in entries:
            remedy = "Remove one, or choose rows with `where`."
            raise table.error(f"{name!r} is on line {table.lines[list(entries).index(name)]} too. {remedy}", row)
        entries[name] = {"type": types.get(folded(kind), kind)}
    keys = {folded(key): key for kind in TREATY_TYPES.values() for key in (*TREATY_KEYS, *kind.options)}
    for column in filter(None, table.names):
        if key := keys.get(folded(column)):
            for entry, text in zip(entries.values(), _cells(table, column, key), strict=True):
                if text:
                    entry[key] = _items(text, key) if key in _SEPARATORS else text
        elif folded(column) not in (label, "type", *selectors) and not _REMARKS.fullmatch(column):
            message = f"{unknown('column', column, keys.values())} Start a remark's name with x-."
            raise InputError(message, file=table.file, line=table.header_line)
    return entries


def _cells(table: "Table", column: str, key: str) -> list[str]:
    """As a spec would write them, and "" where unstated."""
    texts = table.texts(column)
    if key in _SEPARATORS:
        return texts
    cells = ["unlimited" if text.lower() == "unlimited" else "" for text in texts]
    rows = np.flatnonzero([bool(text) and not cell for text, cell in zip(texts, cells, strict=True)])
    numbers = table.only(rows).block([table.names.index(column)])[:, 0] if rows.size else ()
    for row, number in zip(rows.tolist(), numbers, strict=True):
        cells[row] = "" if np.isnan(number) else text_of(number)
    return cells


def _items(text: str, key: str) -> list[str]:
    return [item.strip() for item in re.split(_SEPARATORS[key], text.strip("[]")) if item.strip()]
