"""Small panels that set a model beside its data."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from capmodel.numerics import Json
from capmodel.report.plots.canvas import BLUE, GREY, PALE, RED, label

_ACROSS = 3
Panel = Callable[[Any, Json], None]


def height_for(count: int) -> float:
    return 0.35 + 2.15 * math.ceil(count / _ACROSS)


def panels(figure: Any, draw: Panel, entries: Sequence[tuple[Sequence[str], Json]]) -> None:
    """One panel for each entry, which is some risks and what to draw for them."""
    grid = figure.add_gridspec(math.ceil(len(entries) / _ACROSS), _ACROSS, hspace=0.1)
    for index, (risks, entry) in enumerate(entries):
        axes = figure.add_subplot(grid[divmod(index, _ACROSS)])
        names = [label(risk) + " (reversed)" * (risk in entry.get("flipped", ())) for risk in risks]
        names = names if len(risks) < 4 else [f"{len(risks)} risks together"]
        axes.set_title(" / ".join(names) if len("".join(names)) < 42 else "\n".join(names))
        axes.locator_params(nbins=4)
        axes.tick_params(labelsize=8)
        draw(axes, entry)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside upper right", ncols=len(handles))


def _floats(values: Any) -> Any:
    return np.array(values, dtype=float)


def quantiles(axes: Any, qq: Json) -> None:
    fitted, observed = _floats(qq["fitted"]), _floats(qq["observed"])
    axes.axline((np.nanmedian(fitted),) * 2, slope=1, color=GREY, linewidth=0.8)
    axes.plot(fitted, observed, ".", color=BLUE, markersize=4)
    axes.set(xlabel="Fitted", ylabel="Observed")


def ranks(axes: Any, scatter: Json) -> None:
    axes.plot(scatter["u"], scatter["v"], ".", color=BLUE, markersize=3, alpha=0.6)
    axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])


def tail_functions(axes: Any, entry: Json) -> None:
    z = _floats(entry["z"])
    for side, x in (("lower", z), ("upper", 1 - z)):
        curve, named = entry[side], side == "lower"
        if curve.get("band"):
            band = _floats([ends or [None, None] for ends in curve["band"]])
            axes.fill_between(x, *band.T, color=PALE, alpha=0.5, linewidth=0, label="95% band" if named else None)
        if curve.get("fitted"):
            axes.plot(x, _floats(curve["fitted"]), color=RED, linewidth=1.2, label="Model" if named else None)
        axes.plot(x, _floats(curve["empirical"]), ".", color=BLUE, markersize=4, label="Data" if named else None)
    axes.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 0.5, 1], xlabel="L(z) to the left, R(z) to the right")


def rolling(axes: Any, pair: Json) -> None:
    windows = pair["rolling"]
    dated = isinstance(windows["end"][0], str)
    ends = (
        1970 + np.array(windows["end"], dtype="datetime64[D]").astype(float) / 365.25
        if dated
        else _floats(windows["end"])
    )
    band = _floats([interval or [None, None] for interval in windows["kendall"]["fisher"]])
    axes.fill_between(ends, *band.T, color=PALE, alpha=0.5, linewidth=0, label="95% interval")
    axes.plot(ends, _floats(windows["kendall"]["value"]), color=BLUE, linewidth=1.2, label="Kendall's tau")
    if pair["model"] and pair["model"]["kendall"] is not None:
        axes.axhline(pair["model"]["kendall"], color=RED, linewidth=1, label="Model")
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=f"End of a window of {windows['window']} rows")
