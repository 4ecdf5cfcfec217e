"""Columns that spaces separate. Where they line up, a cell belongs to the column that it stands over."""

import re
from collections import Counter
from collections.abc import Sequence

from capmodel.data.cells import Row, text_of
from capmodel.data.layout.extent import SAMPLED_ROWS, is_value, is_word
from capmodel.data.layout.headings import group_starts

_WORD = re.compile(r"\S+")
_PHRASE = re.compile(r"\S+(?: \S+)*")  # two spaces end it

Span = tuple[int, int]


def realigned(rows: list[Row], texts: Sequence[str]) -> list[Row]:
    """`rows` are `texts` split at every space, which misplaces a name with a space and all that follows a blank."""
    sample = [(row, text) for row, text in zip(rows[:SAMPLED_ROWS], texts, strict=False) if is_value(row[-1])]
    if not sample:
        return rows
    counts = Counter(len(row) for row, _ in sample)
    width = max(counts, key=lambda length: (counts[length], length))
    # A title must not be taken for the header, though it has more words. The header is the row above the first figures.
    figures = next((index for index, row in enumerate(rows) if len(row) == width and all(map(is_value, row[1:]))), 0)
    rows = [
        [text.strip()] if index < figures - 1 and len(row) > width else row
        for index, (row, text) in enumerate(zip(rows, texts, strict=True))
    ]
    spans = _columns([text.expandtabs() for row, text in sample if len(row) == width and all(map(is_value, row[1:]))])
    if len(spans) != width or not any("  " in text for _, text in sample):
        return rows
    rows = [
        row if '"' in text or (len(row) == width and is_value(row[-1])) else _placed(text.expandtabs(), spans) or row
        for row, text in zip(rows, texts, strict=True)
    ]
    named = [
        index
        for index, row in enumerate(rows[:figures])
        if len(row) == width and not is_value(row[0]) and any(map(is_word, row[1:]))
    ]
    for index in range(max(named, default=0)):
        # A title's words may fall over the first columns by chance.
        if len(rows[index]) < width or (not rows[index][-1] and _PHRASE.fullmatch(texts[index].strip())):
            rows[index] = _above(rows[named[-1]], texts[index])
    return rows


def _above(header: Row, text: str) -> Row:
    """A row that does not line up with the header below it: the names of its groups, or else a title."""
    phrases = _PHRASE.findall(text)
    if not (starts := group_starts(list(map(text_of, header)), len(phrases))):
        return [text.strip()]
    placed = dict(zip(starts, phrases, strict=True))
    return [placed.get(position, "") for position in range(len(header))]


def _columns(texts: Sequence[str]) -> list[Span]:
    """The stretches that some row fills."""
    filled = {place for text in texts for word in _WORD.finditer(text) for place in range(*word.span())}
    outline = "".join("x" if place in filled else " " for place in range(max(filled, default=0) + 1))
    return [word.span() for word in _WORD.finditer(outline)]


def _placed(text: str, spans: Sequence[Span]) -> Row | None:
    """None unless each piece stands over one column, and no two over the same."""
    for pieces in (_PHRASE, _WORD):
        row: Row = [""] * len(spans)
        for piece in pieces.finditer(text):
            under = [index for index, (start, end) in enumerate(spans) if start < piece.end() and piece.start() < end]
            if len(under) != 1 or row[under[0]]:
                break
            row[under[0]] = piece[0]
        else:
            return row
    return None
