"""The look that all plots share, and turning one into an image."""

import base64
import io
import logging
import warnings
from typing import Any

from capmodel.report.document import Plot
from capmodel.report.text import number, printable

BLUE, PALE, RED, GREEN, AMBER, GREY = "#1f4e79", "#9dbad5", "#b3362b", "#3d8361", "#d9922e", "#5b6876"
_WIDTH = 9.0  # inches
_STYLE = {
    "text.parse_math": False,  # $x$ in a name is not a formula
    "svg.fonttype": "none",
    "svg.hashsalt": "capmodel",
    "font.sans-serif": ["Segoe UI", "Helvetica Neue", "Liberation Sans", "Arial", "DejaVu Sans"],
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.edgecolor": GREY,
    "axes.labelcolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "grid.color": "#e6eaee",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
}


def label(name: str, longest: int = 28) -> str:
    shown = printable(name)
    return shown if len(shown) <= longest else f"{shown[: longest - 9]}…{shown[-8:]}"


def signed(shown: str) -> str:
    """With a true minus sign."""
    return f"−{shown[1:]}" if shown.startswith("-") else shown


def _tick(value: float, position: int | None) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m")):
        if size <= abs(value) < 1e4 * size:
            return signed(f"{value / size:,.10g}{suffix}")
    return signed(f"{value:,.10g}" if 1e-4 < abs(value) < 1e6 else number(value + 0))


def plain_ticks(axis: Any) -> None:
    """Short enough not to collide, and with no exponent tucked in a corner."""
    axis.set_major_formatter(_tick)


def data_address(plot: Plot) -> str:
    """The plot as an SVG image within an address, where nothing in it can act on the page."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it talks of font caches, which cron would mail
    import matplotlib.style
    from matplotlib.figure import Figure

    image = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        figure = Figure(figsize=(_WIDTH * (0.48 if plot.half else 1), plot.height), layout="constrained")
        plot.draw(figure)
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
