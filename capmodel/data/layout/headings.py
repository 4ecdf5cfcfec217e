"""The names by which a column may be asked for. A header on several rows gives it several."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, combinations

from capmodel.data.cells import folded, text_of
from capmodel.data.values.numbers import read_written

_MOST_JOINED = 6  # rows whose cells may be joined into a name


def name_key(name: str) -> str:
    """Equal for names that count as the same, such as Equity and equity, or 10 and 10.0."""
    written = read_written(name) if name[-1:].isdigit() else None
    return text_of(next(iter(written.values.values()))) if written and not written.ambiguous else folded(name)


def by_key(named: Iterable[tuple[int, str]]) -> dict[str, list[int]]:
    """The positions of the columns that have each `name_key`."""
    positions: dict[str, list[int]] = {}
    for position, name in named:
        if position not in (found := positions.setdefault(name_key(name), [])):
            found.append(position)
    return positions


def other_names(headings: Sequence[Sequence[str]]) -> dict[str, list[int]]:
    """The positions for each cell of a header's rows, and for cells of one column joined, as in "Close ABC"."""
    spread = by_key(_names(_spread(headings)))
    # A group's name stands over its first column alone, so only with another cell does it mean just that one.
    alone = {name_key(cell) for row in headings for cell in row}
    return spread | {key: found for key, found in by_key(_names(headings)).items() if key not in alone}


def full_names(headings: Sequence[Sequence[str]], positions: Sequence[int]) -> list[str]:
    """Names that tell these columns apart, from the first row in which they differ."""
    for row in _spread(headings):
        if len({row[position] for position in positions}) == len(positions):
            return [row[position] for position in positions]
    return []


def _spread(headings: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    """With each merged cell over all of its columns. Those lie above the first row that names them all."""
    full = next((index for index, row in enumerate(headings) if all(row[1:])), len(headings) - 1)
    merged = [[row[0], *accumulate(row[1:], _or_left)] for row in headings[:full]]
    return [*merged, *headings[full:]]


def _or_left(left: str, cell: str) -> str:
    return cell or left


def _names(headings: Sequence[Sequence[str]]) -> Iterator[tuple[int, str]]:
    for position, column in enumerate(zip(*headings, strict=True)):
        cells = [cell for cell in column if cell]
        yield from ((position, cell) for cell in cells)
        for first, second in combinations(cells[:_MOST_JOINED], 2):
            yield from ((position, f"{first} {second}"), (position, f"{second} {first}"))
        if len(cells) > 2:
            yield position, " ".join(cells)
