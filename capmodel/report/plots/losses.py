"""The loss distribution, and how the SCR settles."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from capmodel.numerics import Json
from capmodel.report.plots.canvas import BLUE, GREY, PALE, RED, plain_ticks
from capmodel.report.text import printable, probability


def histogram(figure: Any, curve: Json, marks: Mapping[str, float], var: float, x_label: str) -> None:
    axes, edges = figure.subplots(), np.array(curve["edges"], dtype=float)
    heights = np.array(curve["probabilities"], dtype=float)
    axes.stairs(heights, edges, fill=True, color=PALE)
    axes.stairs(np.where(edges[1:] > var, heights, 0), edges, fill=True, color=RED)
    axes.set_ylim(0, 1.2 * heights.max() or 1)
    for place, (name, x) in enumerate(marks.items()):
        if edges[0] <= x <= edges[-1]:
            colour, on_right = RED if x == var else GREY, x > (edges[0] + edges[-1]) / 2
            axes.axvline(x, color=colour, linewidth=1)
            where = {
                "xytext": (-4 if on_right else 4, 0),
                "textcoords": "offset points",
                "ha": "right" if on_right else "left",
            }
            axes.annotate(
                name.replace("-", "−"),
                (x, 0.95 - 0.07 * place),
                xycoords=("data", "axes fraction"),
                color=colour,
                **where,
            )
    axes.set(xlabel=printable(x_label), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=6)
    plain_ticks(axes.xaxis)


def exceedance(figure: Any, curve: Json, point: tuple[float, float], own_funds: float | None, x_label: str) -> None:
    axes, losses = figure.subplots(), np.array(curve["losses"], dtype=float)
    axes.semilogy(losses, curve["probabilities"], color=BLUE)
    axes.plot(*point, "o", color=RED, label=f"VaR: 1 in {1 / point[1]:,.0f}")
    if own_funds is not None and losses[0] <= own_funds <= losses[-1]:
        axes.axvline(own_funds, color=GREY, linestyle="--", linewidth=1, label="Own funds")
    axes.set(xlabel=printable(x_label), ylabel="Probability of a larger loss")
    axes.yaxis.set_major_formatter(lambda value, _: probability(value))
    axes.minorticks_off()
    axes.grid()
    axes.legend()
    axes.locator_params(axis="x", nbins=6)
    plain_ticks(axes.xaxis)


def convergence(figure: Any, curve: Json, scr: Json, y_label: str) -> None:
    axes, counts = figure.subplots(), np.array(curve["scenarios"], dtype=float)
    if scr["standard_error"] is not None:
        margin = 1.96 * scr["standard_error"] * np.sqrt(counts[-1] / counts)
        axes.fill_between(
            counts,
            scr["value"] - margin,
            scr["value"] + margin,
            color=PALE,
            alpha=0.4,
            linewidth=0,
            label="95% range of noise",
        )
    axes.axhline(scr["value"], color=GREY, linewidth=0.8)
    axes.semilogx(counts, np.array(curve["scr"], dtype=float), ".-", color=BLUE, label="SCR of the first scenarios")
    axes.set(xlabel="Scenarios", ylabel=printable(y_label))
    axes.xaxis.set_minor_formatter(lambda value, _: f"{value:,.0f}" if counts[-1] < 10 * counts[0] else "")
    axes.legend()
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis)
