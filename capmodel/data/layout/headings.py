"""The names by which a column may be asked for. A header on several rows gives it several."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, combinations

from capmodel.data.cells import text_of
from capmodel.data.values.numbers import read_written
from capmodel.spelling import folded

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


def group_starts(names: Sequence[object], groups: int) -> range | None:
    """Where each group starts, if the names are one run repeated `groups` times, perhaps after a column of labels."""
    for first in (0, 1) if groups > 1 else ():
        run = list(names[first : first + len(names[first:]) // groups])
        if run and len(set(run)) == len(run) and run * groups == list(names[first:]):
            return range(first, len(names), len(run))
    return None


def _spread(headings: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    """With each merged cell over all of its columns. Those lie above the first row that names them all."""
    full = next((index for index, row in enumerate(headings) if all(row[1:])), len(headings) - 1)
    spread = list(headings[full:])
    for row in reversed(headings[:full]):
        spread.insert(0, _over_groups(row, list(zip(*spread, strict=True))))
    return spread


def _over_groups(row: Sequence[str], below: Sequence[tuple[str, ...]]) -> list[str]:
    """A group's name may start its columns or be centred over them. It is left out where that is in doubt."""
    counts = Counter(filter(any, below))
    repeated = [position for position, names in enumerate(below) if counts[names] > 1]
    first = 0 if 0 in repeated else 1
    labels, filled = list(row[:first]), [position for position in range(first, len(row)) if row[position]]
    starts = group_starts(below, len(filled))
    if starts and all(start <= position < start + starts.step for start, position in zip(starts, filled, strict=True)):
        return labels + [row[position] for position in filled for _ in range(starts.step)]
    spread = labels + list(accumulate(row[first:], _or_left))
    if repeated and filled:
        groups = list(accumulate(map(bool, row)))
        told_apart = len({(groups[position], below[position]) for position in repeated}) == len(repeated)
        if not told_apart or filled[0] not in (first, repeated[0]):
            return labels + [""] * len(row[first:])
    return spread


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
