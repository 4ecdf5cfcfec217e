"""A correlation matrix, from 2 risks to thousands."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from capmodel.report.plots.canvas import label, signed

MOST_NAMED = 60
_MOST_WITH_VALUES = 16


def heatmap(figure: Any, risks: Sequence[str], matrix: Any, marked: Sequence[tuple[int, int]]) -> None:
    """`marked` entries get a frame, below the diagonal."""
    from matplotlib.collections import PolyCollection

    axes, size, values = figure.subplots(), len(risks), np.array(matrix, dtype=float)
    image = axes.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1, interpolation="none")
    ticks = range(0, size, -(-size // MOST_NAMED))
    names, font = [label(risks[index]) for index in ticks], 9 if size <= 30 else 6
    axes.set_xticks(ticks, names, rotation=45 if size <= 30 else 90, ha="right", rotation_mode="anchor", fontsize=font)
    axes.set_yticks(ticks, names, fontsize=font)
    axes.tick_params(length=0, labelcolor="black")
    axes.spines[:].set_visible(False)
    if size <= _MOST_WITH_VALUES:
        for (i, j), value in np.ndenumerate(values):
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(j, i, signed(f"{value:z.2f}"), ha="center", va="center", color=colour, fontsize=8)
    corners = np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]]) * max(0.46, size / 220)
    frames = [corners + sorted(entry) for entry in marked]
    axes.add_collection(
        PolyCollection(frames, facecolors="none", edgecolors="black", linewidths=1.2 if size <= 30 else 0.7),
        autolim=False,
    )
    figure.colorbar(image, ax=axes, shrink=0.6, aspect=25, panchor=(0.5, 0.5)).outline.set_visible(False)
