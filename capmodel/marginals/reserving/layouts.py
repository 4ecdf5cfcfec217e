"""A wide or a long table, as a list of a triangle's cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from capmodel.declare import Columns, KeyedTable
from capmodel.errors import listing
from capmodel.marginals.reserving.labels import Axis, Whole, axis_of, place_of, step_of
from capmodel.notices import warn
from capmodel.numerics import Array

_TOTAL = re.compile(r"((grand|row|sub)[ -]?)?(totals?|sum|all)|latest|diagonal", re.IGNORECASE)
_ORIGIN = re.compile(r"origin|accident|underwriting|year|quarter|period|\b[au]w?y\b", re.IGNORECASE)
_FRACTION = re.compile(r"\d*[.,]\d+")
_LONG_KEYS = "If it has a row a cell, name its columns with `origin`, `development` and `value`."


@dataclass(frozen=True, eq=False)
class Cells:
    """Every field has an item for each cell."""

    rows: Whole  # in the table
    origin_labels: Sequence[str]
    origins: Axis
    developments: Axis
    values: Array  # NaN where blank


def read_cells(source: KeyedTable) -> Cells:
    """The table is long where it has, or `source.keys` name, columns of development and value."""
    table, keys = source.table, source.keys
    if "development" in keys or "value" in keys or table.has("development") or table.has("value"):
        return _long(table, *(keys.get(key, key) for key in ("origin", "development", "value")))
    return _wide(table, keys.get("origin"))


def _long(table: Columns, origin: str, development: str, value: str) -> Cells:
    labels, rows = table.texts(origin), _without_totals(table, origin, development)
    origins, developments = _axis(table, origin, rows), _axis(table, development, rows)
    _refuse_repeats(table, rows, np.column_stack([origins.places, developments.places]), "origin and development")
    values = table.numbers(value, allow_missing=True)[rows]
    return Cells(rows, [labels[row] for row in rows], origins, developments, values)


def _wide(table: Columns, origin: str | None) -> Cells:
    names = list(table.names)
    columns = [position for position, name in enumerate(names) if place_of(name) and name != origin]
    others = [position for position in range(len(names)) if position not in columns]
    developments = axis_of([names[position] for position in columns])
    if len(columns) < 2 or developments is None or not others:
        raise table.error(
            f"the header holds {listing(map(repr, names), 6)}. A wide triangle has a column of origins, then a column "
            f"for each lag (1, 2, 3 or 12, 24, 36) or calendar period. {_LONG_KEYS}"
        )
    for name in filter(_FRACTION.fullmatch, (names[position] for position in others)):
        raise table.error(f"the development period {name!r} is not whole. Count them in months: 3, 6, 9.")
    if set(np.diff(np.sort(developments.places))) != {step_of(developments.places)}:
        shown = listing(names[position] for position in columns)
        raise table.error(f"the development periods {shown} are not evenly spaced. Give each one a column, once.")
    at = _origin_column(table, origin, others)
    labels = table.texts_at(at)
    rows = _without_totals(table, at)
    origins = _axis(table, at, rows)
    _refuse_repeats(table, rows, origins.places[:, None], "origin")
    varying = (position for position in others if position != at and len(set(table.texts_at(position))) > 1)
    if unread := [repr(names[p]) for p in varying if names[p] and not _TOTAL.fullmatch(names[p])]:
        warn(f"the triangle's column(s) {listing(unread)} are not development periods, and are left out.")
    width = len(columns)
    return Cells(
        rows.repeat(width),
        [labels[row] for row in rows.repeat(width)],
        Axis(origins.places.repeat(width), origins.dated),
        Axis(np.tile(developments.places, len(rows)), developments.dated),
        table.block(columns)[rows].ravel(),
    )


def _origin_column(table: Columns, stated: str | None, others: Sequence[int]) -> int:
    """The stated one; or else the first that is named like origins, or failing that holds periods."""
    if stated is not None:
        matches = [position for position in others if table.names[position].casefold() == stated.casefold()]
        if not matches:
            raise table.error(f"`origin` names {stated!r}, but the header holds {listing(map(repr, table.names), 6)}.")
        return matches[0]
    named = [position for position in others if _ORIGIN.search(table.names[position])]
    periods = [position for position in others if place_of(table.texts_at(position)[0])]
    return next(iter([position for position in named if position in periods] or named or periods or others))


def _texts(table: Columns, column: str | int) -> list[str]:
    return table.texts(column) if isinstance(column, str) else table.texts_at(column)


def _without_totals(table: Columns, *columns: str | int) -> Whole:
    totals = np.any([[bool(_TOTAL.fullmatch(text)) for text in _texts(table, column)] for column in columns], axis=0)
    if totals.all():
        raise table.error("the triangle has only totals. Give a figure for each origin and development.")
    if totals.any():
        warn(f"the triangle's totals, on line(s) {listing(np.asarray(table.lines)[totals], 6)}, are left out.")
    return np.flatnonzero(~totals)


def _axis(table: Columns, column: str | int, rows: Whole) -> Axis:
    texts = _texts(table, column)
    distinct, codes = np.unique([texts[row] for row in rows], return_inverse=True)
    if (axis := axis_of(distinct.tolist())) is not None:
        return Axis(axis.places[codes], axis.dated)
    name = column if isinstance(column, str) else table.names[column]
    unread = [row for row in rows if not place_of(texts[row])]
    if 2 * len(unread) > len(rows) and len(rows) == len(texts) and any(map(str.isdigit, texts[unread[0]])):
        months = table.dates(name).astype("datetime64[M]").astype(np.int64)  # the reader knows more spellings
        return Axis(months + 12 * 1970 + 1, dated=True)
    if not unread:
        raise table.error(f"column {name!r} mixes dates with plain numbers. Write them all one way.")
    raise table.error(
        f"column {name!r} holds {texts[unread[0]]!r}, which is no period. Write 1, 2, 3, or 2024, 2024Q1 or 2024-03. "
        "If the row is not data, remove it, or state `last_row`.",
        unread[0],
    )


def _refuse_repeats(table: Columns, rows: Whole, places: Whole, what: str) -> None:
    _, firsts, groups = np.unique(places, axis=0, return_index=True, return_inverse=True)
    for index in np.flatnonzero(firsts[groups.ravel()] != np.arange(len(rows)))[:1]:
        first, second = rows[firsts[groups.ravel()[index]]], rows[index]
        columns = ((name, table.texts_at(position)) for position, name in enumerate(table.names))
        apart = [(len(set(texts)), name, texts[first]) for name, texts in columns if texts[first] != texts[second]]
        remedy = "Add them up, or remove one."
        if apart and 2 * min(apart)[0] <= len(rows):
            remedy = f"If the file holds several triangles, choose one: `where: {{{min(apart)[1]}: {min(apart)[2]}}}`."
        raise table.error(f"this row has the same {what} as line {table.lines[first]}. {remedy}", second)
