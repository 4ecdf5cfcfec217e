"""Text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import gc
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from capmodel.data.cells import Grid, Row, check_size
from capmodel.data.formats.aligned import realigned
from capmodel.data.layout.extent import SAMPLED_COLUMNS, SAMPLED_ROWS, is_value
from capmodel.data.values.numbers import read_written
from capmodel.errors import InputError

_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
NO_DELIMITER = "\x1f"  # the csv module wants one, even for a single column


def text_grid(text: str, file: str, delimiter: str | None) -> Grid:
    """The cells of `text`. The delimiter is detected where it is None."""
    check_size(file, text.count("\n"), 0)
    lines = ["" if line.startswith("```") else line for line in text.split("\n")]
    if declared := _DECLARED.fullmatch(lines[0]):
        lines[0], delimiter = "", delimiter or declared[1]
    if delimiter is None:
        delimiter = _detect([line[:1000] for line in lines[: 5 * SAMPLED_ROWS] if line.strip()][:SAMPLED_ROWS])
    spaced = delimiter == " "
    check_size(
        file,
        sum(len(line.split()) for line in lines) if spaced else len(lines) + text.count(delimiter or NO_DELIMITER),
        0,
    )
    with _without_collection():
        rows, numbers = _records(
            [line.expandtabs().strip() for line in lines] if spaced else lines, delimiter or NO_DELIMITER, file
        )
    if spaced:
        rows = realigned(rows, [lines[number - 1] for number in numbers])
    return Grid(rows, numbers, delimiter)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Rows hold no cycles, and searching a million of them for some would triple the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _records(lines: Sequence[str], delimiter: str, file: str) -> tuple[list[Row], list[int]]:
    """The rows that are not blank, and the first line of each. A stray quote must not swallow those after it."""
    reader = csv.reader((f"{line}\n" for line in (*lines, "")), delimiter=delimiter, skipinitialspace=True)
    rows: list[Any] = []
    numbers, start = [], 1
    unclosed = 'a quotation mark (") opens here and is not closed in its row. Close it, or remove it.'
    try:
        for row in reader:
            if (end := reader.line_num) > start:
                inner = (part for cell in row for part in cell.split("\n")[1:])
                if end > len(lines) or any(_is_row(part.split(delimiter), len(row)) for part in inner):
                    raise InputError(unclosed, file=file, line=start)
            if row and (row[0].strip() or any(map(str.strip, row))):
                rows.append(row)
                numbers.append(start)
            start = end + 1
    except csv.Error as error:
        message = unclosed if reader.line_num > start else f"this row cannot be read: {error}. Is the file a table?"
        raise InputError(message, file=file, line=start) from error
    return rows, numbers


def _is_row(cells: Sequence[str], width: int) -> bool:
    return len(cells) >= width and any(map(is_value, cells))


def _detect(lines: Sequence[str]) -> str:
    """The delimiter that leaves most of the text as whole numbers and dates. A comma loses a tie."""
    if 2 * sum(map(_is_spaced_numbers, lines)) > len(lines):
        return " "
    candidates = [delimiter for delimiter in "\t;|," if any(delimiter in line for line in lines)]
    scores = {delimiter: _score(lines, delimiter) for delimiter in candidates} if candidates != [","] else {",": 0}
    best = max(scores, key=scores.__getitem__, default="")
    # One column of 1,5 looks like two columns, but for its header.
    first = next((index for index, line in enumerate(lines) if is_value(line.strip('"'))), 0)
    if first and (best == "," or not scores.get(best)):
        header, body = next(csv.reader([lines[first - 1]])), lines[first:]
        if len(header) == 1 and 2 * sum(is_value(line.strip('"')) for line in body) > len(body):
            return "," if any(line.startswith('"') and "," in line for line in body) else ""
    return best


def _is_spaced_numbers(line: str) -> bool:
    """A label and numbers, with nothing but spaces between them."""
    if any(mark in line for mark in "\t;|,") or read_written(line):
        return False
    _, *cells = line.split()
    return bool(cells) and all(map(is_value, cells[:SAMPLED_COLUMNS]))


def _score(lines: Sequence[str], delimiter: str) -> int:
    score = 0
    for line in lines:
        cells = [cell for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if cell.strip()]
        if len(cells) > 1:
            score += sum(len(cell) + 1 for cell in cells[:SAMPLED_COLUMNS] if is_value(cell))
    return score
