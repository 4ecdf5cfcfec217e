"""Rows at either end of a history that have no date, such as weights above it and a base year below."""

from collections.abc import Sequence

from capmodel.data.cells import Cell, text_of
from capmodel.data.layout.extent import SAMPLED_ROWS, is_date, is_value

_MOST_AT_AN_END = 30


def dated_span(labels: Sequence[Cell]) -> range:
    """From the first date to the last, if these are dates but for a few at the ends. Otherwise all the rows."""
    every = range(len(labels))
    if not every or all(text_of(labels[end]) and is_value(labels[end]) for end in (0, -1)):
        return every
    first, last = (
        next((row for row in rows[:_MOST_AT_AN_END] if is_date(labels[row])), None) for rows in (every, every[::-1])
    )
    if first is None or last is None or 2 * (last + 1 - first) <= len(every):
        return every
    sample = every[first : last + 1][:SAMPLED_ROWS]
    return every[first : last + 1] if sum(is_date(labels[row]) for row in sample) > 0.8 * len(sample) else every
