"""`risk_table`: marginals from a sheet, a row a risk. Each row becomes an entry of `marginals`, and is read as one."""

import ntpath
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from capmodel import limits, notices
from capmodel.data.cells import DASHES, MISSING, folded, text_of
from capmodel.data.values.numbers import read_written
from capmodel.declare.scalars import text_from
from capmodel.errors import InputError, Problem, listing, under
from capmodel.spec.document import Document
from capmodel.spec.families import read_marginal
from capmodel.spec.fields import Section, validated
from capmodel.spec.files import FileSpec, InputFiles

if TYPE_CHECKING:
    from capmodel.data.table import Table

_REMARKS = re.compile(r"x[-_].*|(description|note|comment|remark|owner|source|unit|label|id|no|nr|ref|#)s?\.?", re.I)


class _Stated(Section):
    risk_table: FileSpec


def add_risk_table(document: Document, files: InputFiles) -> None:
    """Put the table's rows before the document's own `marginals`, each placed at its line of the table."""
    if document.content.get("risk_table") is None:
        return
    from capmodel.data.table import read_table

    try:
        source = validated(_Stated, {"risk_table": document.content["risk_table"]}).risk_table
        with under("risk_table"), notices.collected() as doubts:
            file = str(files.path_of(source.file))
            table = read_table(files.read(source.file), file, **source.reading())
            entries = _entries(table, source)
    except InputError as error:
        raise InputError([*document.problems, *map(document.locate, error.problems)]) from error
    document.add_doubts(doubts, file, source.file)
    others = document.content.get("marginals") or {}
    if not isinstance(others, dict):
        return  # the reader reports it
    for name, line in zip(entries, table.lines, strict=True):
        key = ("marginals", name)
        if name in others:
            message = f"{table.file}:{line} gives this risk too. Remove one, or change the row with --set or `extends`."
            document.problems.append(document.locate(Problem(message, key)))
        else:
            document.lines[key], document.files[key] = int(line), table.file
    document.content["marginals"] = entries | others


def _entries(table: "Table", source: FileSpec) -> dict[str, dict[Any, Any]]:
    if len(table.lines) > limits.RISKS:
        raise table.error(f"{len(table.lines):,} risks are more than the limit of {limits.RISKS:,}. Combine some.")
    spellings = {folded(family): family for family in read_marginal.registry}
    entries: dict[str, dict[Any, Any]] = {}
    for row, (name, family) in enumerate(zip(table.texts("risk"), table.texts("family"), strict=True)):
        if not name or not family:
            raise table.error(f"this row has no {'family' if name else 'risk'}. Fill it in, or remove the row.", row)
        if name in entries:
            remedy = "Remove one, or choose rows with `where`."
            raise table.error(f"{name!r} is on line {table.lines[list(entries).index(name)]} too. {remedy}", row)
        entries[name] = {"family": spellings.get(folded(family), family)}
    folder = ntpath.dirname(source.file)
    for position, key in _keys(table, source).items():
        for entry, value in zip(entries.values(), _values(table, position, key), strict=True):
            if value:
                parent = entry
                for step in key[:-1]:
                    parent = parent.setdefault(step, {})
                    if not isinstance(parent, dict):
                        raise _header_error(table, f"column {table.names[position]!r} lies within {step!r}. Keep one.")
                if key[-1] in parent:
                    raise _header_error(table, f"two columns give {table.names[position]!r}. Remove one.")
                parent[key[-1]] = text_from(folder, value)
    return entries


def _header_error(table: "Table", message: str) -> InputError:
    return InputError(message, file=table.file, line=table.header_line)


def _keys(table: "Table", source: FileSpec) -> dict[int, tuple[str, ...]]:
    """The key of a marginal that each column gives, by position."""
    options = (key for family in read_marginal.registry for key in read_marginal.options(family))
    known = {folded(key): key for key in (*options, *read_marginal.common)}
    read = {"risk", "family", *(folded(name) for name in source.where or () if folded(name) not in known)}
    keys: dict[int, tuple[str, ...]] = {}
    unread = []
    for position, name in enumerate(table.names):
        first, *inner = name.split(".")
        if folded(name) in read or _REMARKS.fullmatch(name) or (not name and not position):
            continue
        if level := read_written(name):
            keys[position] = ("quantiles", text_of(min(level.values.values())))
        elif folded(first) in known:
            keys[position] = (known[folded(first)], *(step.strip().lower() for step in inner))
        elif any(map(read_written, table.texts_at(position))):  # perhaps a misspelt parameter: the family will say
            if not name:
                raise _header_error(table, f"column {position + 1} holds numbers, but has no name. Give it one.")
            keys[position] = (name,)
        elif name:
            unread.append(repr(name))
    if unread:
        notices.warn(
            f"{table.file}: no family takes {listing(unread)}, so it is not read. Start a remark's name with x-."
        )
    return keys


def _values(table: "Table", position: int, key: tuple[str, ...]) -> list[str]:
    """A column's cells as a spec would write them, and "" where unstated."""
    texts = table.texts_at(position)
    stated = table.reading.missing or ()
    blank = (MISSING | {text.lower() for text in stated}) - {"none"}
    for row in [row for row, text in enumerate(texts) if text in DASHES and text not in stated][:1]:
        remedy = "If it stands for zero, write 0; if not, list it under `missing`."
        notices.warn(f"{table.file}:{table.lines[row]}: {texts[row]!r} is taken as unstated. {remedy}")
    texts = ["" if text.lower() in blank else text for text in texts]
    rows = np.flatnonzero([read_written(text) is not None for text in texts])
    if rows.size and key[0] not in ("category", "data"):
        for row, number in zip(rows.tolist(), table.only(rows).block([position])[:, 0], strict=True):
            texts[row] = "" if np.isnan(number) else text_of(number)
    return texts
