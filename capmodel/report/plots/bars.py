"""Bars that lie on their side, so that long names stay readable."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from capmodel.report.plots.canvas import BLUE, GREEN, GREY, PALE, RED, label, plain_ticks, signed
from capmodel.report.text import printable

Shown = Callable[[float], str]
Step = tuple[str, float, bool]  # a name, an amount, and whether that is a running total rather than a change


def height_for(rows: int, row_height: float = 0.26) -> float:
    return 0.75 + row_height * rows


def _named_rows(figure: Any, names: Sequence[str], x_label: str) -> Any:
    axes = figure.subplots()
    axes.set_yticks(range(len(names)), [label(name, longest=round(6 * figure.get_figwidth())) for name in names])
    axes.tick_params(axis="y", length=0, labelcolor="black")
    axes.set(xlabel=printable(x_label), ylim=(len(names) - 0.4, -0.6))
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")
    axes.use_sticky_edges = False
    axes.margins(x=0.09)
    plain_ticks(axes.xaxis)
    return axes


def _value_label(axes: Any, shown: str, x: float, y: float) -> None:
    axes.annotate(signed(shown), (x, y), xytext=(5, 0), textcoords="offset points", va="center", fontsize=8.5)


def waterfall(figure: Any, steps: Sequence[Step], shown: Shown, x_label: str, *, as_bridge: bool = False) -> None:
    """A bridge's changes are small beside its totals. Its axis need not reach 0, so its totals are points, not bars."""
    axes, running, reached = _named_rows(figure, [name for name, _, _ in steps], x_label), 0.0, []
    for row, (_, amount, is_total) in enumerate(steps):
        start = (amount if as_bridge else 0.0) if is_total else running
        running = amount if is_total else start + amount
        reached.append(running)
        if is_total and as_bridge:
            axes.plot(amount, row, "o", color=BLUE)
        else:
            colour = BLUE if is_total else GREEN if amount < 0 else RED if as_bridge else PALE
            axes.barh(row, amount, 0.68, left=start, color=colour)
        _value_label(axes, "+" * (as_bridge and amount > 0 and not is_total) + shown(amount), max(start, running), row)
        if row + 1 < len(steps):
            axes.plot([running, running], [row, row + 1], color=GREY, linewidth=0.7, zorder=0.9)
    if as_bridge:
        axes.margins(x=0.2)
        axes.locator_params(axis="x", nbins=4)
    elif min(reached) >= 0:
        axes.set_xlim(left=0)


def grouped(
    figure: Any, names: Sequence[str], series: Mapping[str, Sequence[float | None]], shown: Shown, x_label: str
) -> None:
    """One bar a series for each name. The last series is the one that matters, and is dark."""
    axes, thickness = _named_rows(figure, names, x_label), 0.76 / len(series)
    for index, (name, values) in enumerate(series.items()):
        rows, widths = np.arange(len(names)) - 0.38 + thickness * (index + 0.5), np.array(values, dtype=float)
        axes.barh(rows, np.nan_to_num(widths), thickness, color=BLUE if index == len(series) - 1 else PALE, label=name)
        for row, width in zip(rows, widths, strict=True):
            if np.isfinite(width):
                _value_label(axes, shown(width), max(width, 0), row)
    axes.axvline(0, color=GREY, linewidth=0.8)
    if len(series) > 1:
        figure.legend(loc="outside upper right", ncols=len(series))


def changes(figure: Any, rows: Sequence[tuple[str, float, float | None]], shown: Shown, x_label: str) -> None:
    """Each row is a name, a change and its standard error."""
    axes = _named_rows(figure, [name for name, _, _ in rows], x_label)
    for row, (_, change, error) in enumerate(rows):
        margin = 1.96 * (error or 0)
        axes.barh(
            row, change, 0.68, xerr=margin or None, color=RED if change > 0 else GREEN, error_kw={"linewidth": 0.8}
        )
        _value_label(axes, "+" * (change > 0) + shown(change), max(change + margin, 0), row)
    axes.axvline(0, color=GREY, linewidth=0.8)


def percentiles(figure: Any, names: Sequence[str], series: Mapping[str, Sequence[float | None]]) -> None:
    """How far each risk is from its median, on a scale that spreads out the tails."""
    from scipy.special import ndtri

    axes, ticks = (
        _named_rows(figure, names, "Percentile of the risk"),
        [0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999],
    )
    for (name, levels), colour, marker in zip(series.items(), (BLUE, RED), "oD", strict=False):
        scores = ndtri(np.clip(np.array(levels, dtype=float), 1e-5, 1 - 1e-5))
        if colour == BLUE:
            axes.hlines(range(len(names)), 0, np.nan_to_num(scores), color=PALE, linewidth=3)
        axes.plot(scores, range(len(names)), marker, color=colour, markersize=6 if colour == BLUE else 4, label=name)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_xticks(ndtri(ticks), [f"{100 * tick:g}%" for tick in ticks])
    if len(series) > 1:
        figure.legend(loc="outside upper right", ncols=len(series))


def ranges(figure: Any, rows: Sequence[tuple[str, float, float, float | None]], shown: Shown, x_label: str) -> None:
    """Each row is a name, the two ends of a range, and a point within it."""
    axes = _named_rows(figure, [row[0] for row in rows], x_label)
    for row, (_, low, high, point) in enumerate(rows):
        axes.barh(row, high - low, 0.4, left=low, color=PALE)
        _value_label(axes, shown(high), high, row)
        axes.annotate(
            signed(shown(low)),
            (low, row),
            xytext=(-4, 0),
            textcoords="offset points",
            va="center",
            ha="right",
            fontsize=8.5,
        )
        if point is not None:
            axes.plot(point, row, "o", color=RED)
