"""Where the table lies among a file's titles and notes.

Columns are then asked for by name, so a wrong choice of header ends in a refusal. A wrong choice of last row would
not, so a row is taken for a note only on clear signs.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from capmodel.data.cells import DASHES, MISSING, Cell, Grid, Row, folded, text_of, tidied
from capmodel.data.date_forms import spellings
from capmodel.data.numbers import read_written
from capmodel.errors import InputError
from capmodel.notices import warn

SAMPLED_ROWS, SAMPLED_COLUMNS = 200, 24

_UNIT = re.compile(r"\(.*\)|\[.*\]|(in )?(%|percent|bps?)|[dmy]+([-/.][dmy]+)+|units?:?", re.IGNORECASE)
_NOTE_WORDS = (
    "sources?|notes?|footnotes?|n\\.?b|quellen?|hinweis|fuente|fonte|bron|copyright|disclaimer|"
    "generated|exported|downloaded|retrieved|printed|last updated?|end of"
)
_NOTE = re.compile(rf"(?P<word>{_NOTE_WORDS})\b|©|(?:[*†]+ ?|# |\(?[0-9a-z]\) |\[[0-9]\] )[^\W\d]", re.IGNORECASE)
_PROSE = re.compile(r"[^\W\d]: |([^\W\d]+[,.]? ){3}[^\W\d]")


@lru_cache(maxsize=2 * SAMPLED_ROWS * SAMPLED_COLUMNS)
def is_value(cell: Cell) -> bool:
    """A number or a date."""
    return not isinstance(cell, str) or read_written(cell) is not None or bool(spellings(cell))


def is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and tidied(cell).lower() not in MISSING and not is_value(cell)


@dataclass(frozen=True)
class Layout:
    header: int  # positions in the grid
    body: range
    value_columns: frozenset[int]


def find_layout(grid: Grid, file: str, header_row: int | None, first_row: int | None, last_row: int | None) -> Layout:
    end = sum(line <= last_row for line in grid.lines) if last_row else len(grid.rows)
    if header_row and header_row not in grid.lines[:end]:
        raise InputError("`header_row` names a row that is blank or past the last.", file=file, line=header_row)
    top = grid.lines.index(header_row) if header_row else 0
    sample = [row[:SAMPLED_COLUMNS] for row in grid.rows[top : min(top + SAMPLED_ROWS, end)]]
    if not sample:
        raise InputError("the file is empty." if not last_row else "there are no rows up to `last_row`.", file=file)
    columns = _value_columns(sample)
    header = top if header_row else _past_details(grid, sample, _find_header(sample, columns), columns)
    start = header + 1
    for index in range(0 if header_row else header):
        if len(columns) > 1 and all(
            column < len(sample[index]) and is_value(sample[index][column]) for column in columns
        ):
            warn(f"{file}:{grid.lines[index]}: this row looks like data, but is above the header, and is left out.")
    if first_row:
        start = max(start, sum(line < first_row for line in grid.lines))
    elif start < end and _is_units(grid.rows[start]):
        warn(f"{file}:{grid.lines[start]}: this row is taken as units, and left out. No value is scaled by it.")
        start += 1
    if not last_row:
        end = _end_of_data(grid, header, range(start, end), columns, file)
    return Layout(header, range(start, end), columns)


def _value_columns(sample: Sequence[Row]) -> frozenset[int]:
    values: Counter[int] = Counter()
    words: Counter[int] = Counter()
    for row in sample:
        if found := [index for index, cell in enumerate(row) if is_value(cell)]:
            values.update(found)
            words.update(index for index, cell in enumerate(row) if is_word(cell))
    return frozenset(index for index, count in values.items() if count >= words[index])


def _is_units(row: Row) -> bool:
    stated = [cell for cell in row if text_of(cell) and text_of(cell) not in DASHES]
    return bool(stated) and all(is_word(cell) and _UNIT.fullmatch(text_of(cell)) for cell in stated)


def _find_header(sample: Sequence[Row], columns: frozenset[int]) -> int:
    """Of the rows above the data, the one that names most of its columns; the lowest, among equals."""
    if not columns:
        return max(range(len(sample)), key=lambda index: sum(bool(text_of(cell)) for cell in sample[index]))
    best, best_score, full_rows = 0, (0, 0), 0
    for index, row in enumerate(sample):
        cells = [row[column] for column in columns if column < len(row) and text_of(row[column])]
        score = len(cells), sum(map(is_word, cells))
        if score[1]:
            if score >= best_score and not (index and _is_units(row)):
                best, best_score = index, score
        elif 2 * best_score[0] > len(columns) and (cells or any(map(is_value, row))):
            break
        elif best_score[0] == 1 and columns == {0, 1} and len(cells) == 2 and not text_of(sample[best][0]):
            break  # one column beside an unnamed index, as pandas and R save it
        elif 2 * len(cells) > len(columns):  # names may be numbers, such as terms in years
            if not full_rows and not any(_names_all(later, columns) for later in sample[index + 1 : index + 6]):
                return index
            full_rows += 1
    return best


def _names_all(row: Row, columns: frozenset[int]) -> bool:
    return all(column < len(row) and is_word(row[column]) for column in columns)


def _follows_blank(grid: Grid, index: int) -> bool:
    return grid.lines[index] > grid.lines[index - 1] + 1


def _past_details(grid: Grid, sample: Sequence[Row], header: int, columns: frozenset[int]) -> int:
    """An export's details, as in `Rows,120`, look like a table of two columns. The true header follows a gap."""
    for index in range(header + 1, min(header + 10, len(sample) - 1)):
        if _follows_blank(grid, index):
            differs = not set(map(text_of, sample[index])) & set(map(text_of, sample[header])) - {""}
            is_header = differs and _names_all(sample[index], columns) and any(map(is_value, sample[index + 1]))
            return index if is_header else header
        if not is_word(sample[index][0]) or any(map(text_of, sample[index][2:])):
            break
    return header


def _end_of_data(grid: Grid, header: int, body: range, columns: frozenset[int], file: str) -> int:
    names = {folded(text_of(cell)) for cell in grid.rows[header]}
    starts = grid.rows[body[0]][0] if body else ""
    dated = isinstance(starts, str) and bool(spellings(starts)) and read_written(starts) is None
    end, doubtful = body.stop, []
    for index in reversed(body[1:]):
        filled = {place: cell for place, cell in enumerate(grid.rows[index]) if text_of(cell)}
        place = min(filled)
        if not is_word(filled[place]) or folded(text := text_of(filled[place])) in names:
            break
        among_values, prose, mark = place in columns, _PROSE.search(text), _NOTE.match(text)
        # In a column of names, Note 2030 is a bond and Note: is not.
        if mark and mark["word"] and not among_values and not text[mark.end() :].lstrip().startswith(":"):
            mark = None
        holds_data, in_dates = not all(map(is_word, filled.values())), dated and place == 0
        if holds_data and not ((mark and (mark["word"] or mark[0] == "©")) or (prose and in_dates)):
            break
        alone = len(filled) == 1 and ((prose and among_values) or in_dates)
        if holds_data or not (mark or alone):
            doubtful.append(index)
        if mark or alone or (prose and among_values) or _follows_blank(grid, index):
            end = index
    for index in [index for index in doubtful if index >= end][-1:]:
        shown = ", ".join(filter(None, map(text_of, grid.rows[index])))[:60]
        warn(f"{file}:{grid.lines[index]}: {shown!r} is taken as a note, and left out. `last_row` says where data end.")
    return end
