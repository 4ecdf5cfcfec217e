"""A header that is one cell short, because it has no name over the rows' labels. R writes its tables so."""

import re
from collections.abc import Sequence

from capmodel.data.cells import Cell, Row, text_of
from capmodel.data.layout.extent import SAMPLED_ROWS, is_date, is_word
from capmodel.notices import warn

_LABEL = re.compile(
    r"dat[eu]|dato|fecha|time|zeit|per[ií]od|year|yr|jahr|jaar|ann|a[ñn]o|month|monat|mois|mes\b|quart|qtr|week|day|"
    r"yyyy|obs|origin|name|risk|label|code|(^|[\W_])(id|no|nr|ay|uy|uwy|index|row)\b|sim|scenario|#",
    re.IGNORECASE,
)


def lacks_first_name(names: Sequence[str], rows: Sequence[Row], delimiter: str | None, place: str) -> bool:
    """Whether the names belong over the second and later cells. `place` is the header's, for a warning."""
    if [text_of(row[0]) for row in rows[: len(names) + 1]] == names and max(map(len, rows)) > len(names):
        return True  # a matrix, whose rows have the columns' names
    sample, named = rows[:SAMPLED_ROWS], len(names) if names[-1] else len(names) - 1
    if not named or len(sample) < 2 or any(len(row) != named + 1 for row in sample):
        return False
    first, second, last = ([row[position] for row in sample] for position in (0, 1, -1))
    if not names[0] or any(map(is_word, last)) or not any(map(text_of, last)) or not _are_labels(first):
        return False
    if _LABEL.search(names[0]) and not (all(map(is_date, second)) and not all(map(is_date, first))):
        return False  # it may well name the labels, and then the last cell is the odd one
    if named < len(names):
        warn(
            f"{place}: {names[0]!r} stands over what look like the rows' labels, and the last column has no name. "
            "If the names belong one column further right, move them."
        )
        return False
    if delimiter == "," and all(text_of(cell).isdigit() for cell in last) and _has_whole_numbers(sample, -2):
        return False  # a decimal comma may have cut a number in two
    warn(
        f"{place}: the header is one cell short, so the first column is taken as unnamed, and {names[0]!r} as the next."
    )
    return True


def _are_labels(cells: Sequence[Cell]) -> bool:
    texts = [text_of(cell) for cell in cells]
    counting = all(map(str.isdecimal, texts)) and texts[0] in "01" and texts == sorted(texts, key=lambda t: (len(t), t))
    return len(set(texts)) == len(texts) and (counting or all(map(is_date, cells)) or all(map(is_word, cells)))


def _has_whole_numbers(rows: Sequence[Row], position: int) -> bool:
    return all(text_of(row[position]).lstrip("-").isdigit() for row in rows)
