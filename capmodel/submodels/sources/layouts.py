"""The headers of catastrophe tables: plain words, Moody's RMS, Verisk's Touchstone and Oasis's Open Results Data."""

import hashlib
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import numpy as np

from capmodel.declare import Columns, KeyedTable
from capmodel.errors import InputError, listing
from capmodel.notices import warn
from capmodel.numerics import Array
from capmodel.spelling import folded

_PERSPECTIVES = ("GroundUpLoss", "RetainedLoss", "PreLayerGrossLoss", "GrossLoss", "NetOfPreCATLoss", "PostCATNetLoss")
_VENDORS = {
    "rate": ("EventRate",),
    "loss": ("MeanLoss", "PERSPVALUE", *_PERSPECTIVES),
    "sd": ("SDLoss",),
    "exposure": ("MaxLoss", "EXPVALUE"),
    "event": ("EventID",),
    "year": ("Period", "YearID", "PeriodID"),
    "weight": ("PeriodWeight",),
    "date": ("EventDate", "LossDate"),
}
# Each value of one of these columns is a whole table by itself: another sample, perspective, analysis or catalogue.
_ALTERNATIVES = re.compile(
    r".*persp(ective)?(code|id|name|type)?|sample(type|id|no|number)?|sidx|quantile|(anls|analysis)(id)?"
    r"|catalogtypecode|loss(type|basis|view)(code)?|basis|view|gross(or)?net"
)
# Headers that suggest a key's column, and what follows if it is not read.
_LOOKALIKES = {
    "sd": (r"std|stand.*dev|^sd|(?<!u)sd$|sigma|^co?v$|varia", "each loss is a constant, which thins the tail"),
    "weight": (r"prob|weight|wgt|freq|likel|^(event|annual)?rate$", "the years are equally likely"),
    "date": (r"date|day|month|time|hour", "it plays no part in the order of a year's occurrences"),
}
# These split one event's loss among several rows.
_PARTS = ("SummaryId", "PerilSetCode", "ExposureAttribute", "ExposureAttributeSID", "GeographySID")
_EXACT = 2.0**53  # from here on, a float skips whole numbers


def column_for(data: KeyedTable, key: str) -> str | None:
    """The column that `key` names; or else the one headed by that word or by a vendor's, if there is one."""
    table = data.table
    if key in data.keys:
        return str(data.keys[key])
    found = [header for header in _VENDORS[key] if table.has(header)]
    if key == "year" and "Period" in found and any(map(table.has, ("PeriodWeight", "EventId", "SummaryId"))):
        return "Period"  # Oasis's Year is part of the date
    if table.has(key):
        found = [key, *found] if key == "year" else [key]
    if len(found) > 1:
        raise table.error(f"{listing(found)} could each be the {key}. Name one, as in `{key}: {found[0]}`.")
    return found[0] if found else None


def needed_column(data: KeyedTable, key: str, hint: str = "") -> str:
    """As `column_for`, but having none is an error, which ends in `hint`."""
    if (column := column_for(data, key)) is None:
        headers, held = listing((key, *_VENDORS[key])), listing(data.table.names)
        raise data.table.error(f"no column is headed {headers}. With `{key}`, name one of: {held}.{hint}")
    return column


def warn_of_event_rows(table: Columns) -> None:
    """For a table that is about to be read as a marginal's data, with each row as one year's outcome."""
    for key, model in (("rate", "event_table"), ("year", "year_table")):
        if table.has("EventID") and any(map(table.has, (key, *_VENDORS[key]))):
            warn(
                "the rows look like a catastrophe model's events, but each is taken as one outcome. For a year's "
                f"losses, read the table under `submodels`, with `model: {model}`."
            )
            return


def loss_columns(name: str, data: KeyedTable, risks: Mapping[str, str] | None) -> Mapping[str, str]:
    """Each risk's column: as `risks` states them, or else the loss, under the source's own name."""
    if risks is None:
        return {name: needed_column(data, "loss")}
    if "loss" in data.keys:
        raise InputError("names the columns of losses, and so does `loss`. Keep one.", ("risks",))
    return risks


def amounts(table: Columns, column: str) -> Array:
    """A column of numbers that cannot be negative."""
    values = table.numbers(column)
    for row in np.flatnonzero(values < 0)[:1]:
        raise table.error(f"column {column!r} holds {values[row]:.10g}, but cannot be negative. Correct it.", int(row))
    return values


def _unread(data: KeyedTable, read: Collection[str]) -> list[str]:
    """The columns that neither a key nor `read` names."""
    named = {folded(str(name)) for name in (*data.keys.values(), *read)}
    return [name for name in data.table.names if folded(name) not in named]


def warn_of_unread(data: KeyedTable, key: str, read: Collection[str]) -> bool:
    """Whether a column looks like that of `key`, but is not among those that are `read`."""
    pattern, outcome = _LOOKALIKES[key]
    if found := [name for name in _unread(data, read) if re.search(pattern, folded(name))]:
        warn(f"column {found[0]!r} is not read, so {outcome}. If it is the {key}, state `{key}: {found[0]}`.")
    return bool(found)


def refuse_mixtures(data: KeyedTable, risks: Mapping[str, str] | None) -> None:
    """Refuse a file that holds several whole tables, such as one a sample or a perspective."""
    table = data.table
    for column in (name for name in _unread(data, (risks or {}).values()) if _ALTERNATIVES.fullmatch(folded(name))):
        labels, codes = table.categories(column)
        if len(labels) > 1:
            raise table.error(
                f"column {column!r} holds {listing(labels, 6)}, and each is a whole table, so losses would count more "
                f"than once. Pick one with `where`, as in where: {{{column}: {labels[0]}}}. If they are parts to be "
                "added up, rename the column.",
                int(np.argmax(codes > 0)),
            )


def split_by(table: Columns) -> list[str]:
    """The columns by which this table splits an event's loss among rows."""
    return [column for column in _PARTS if table.has(column) and len(table.categories(column)[0]) > 1]


def identifiers(table: Columns, column: str) -> Array:
    """A number for each row's label, the same in every table.

    Text, and a number that a float would round, give a hash below -2⁵².
    """
    with suppress(InputError):
        if np.abs(numbers := table.numbers(column)).max() < _EXACT:
            return numbers
    labels, codes = table.categories(column)
    if "" in labels:
        raise table.error(f"column {column!r} is empty. Fill it in.", int(np.argmax(codes == labels.index(""))))
    return np.array([_identifier(label) for label in labels])[codes]


def _identifier(label: str) -> float:
    if label.isascii() and label.isdigit() and float(label) < _EXACT:
        return float(label)
    return -(2.0**52) - int.from_bytes(hashlib.blake2b(label.encode(), digest_size=6).digest(), "little")


def grouped(keys: Sequence[Array]) -> tuple[Array, Array]:
    """For rows with these keys: a number for each set of equal rows, and each row's place in its set, from 0."""
    order = np.lexsort(keys)
    first = np.zeros(len(order), dtype=bool)
    first[0] = True
    for key in keys:
        first[1:] |= np.diff(key[order]) != 0
    sets, ranked = np.empty((2, len(order))), np.cumsum(first) - 1
    sets[0, order], sets[1, order] = ranked, np.arange(len(order)) - np.flatnonzero(first)[ranked]
    return sets[0], sets[1]
