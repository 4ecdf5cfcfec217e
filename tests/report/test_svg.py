"""Plots as SVG: marks stand where the axes say, whatever the values."""

import base64
import math
import re
import struct
import xml.etree.ElementTree as ElementTree
import zlib

import numpy as np
import pytest

from capmodel.report.document import Plot
from capmodel.report.plots import bars
from capmodel.report.plots.marks import RED, Axis, Curve, HeatMap, Panel, Points, day_number
from capmodel.report.render.scales import Scale
from capmodel.report.render.svg import svg
from capmodel.report.text import Money


def drawn(*panels):
    return ElementTree.fromstring(svg(Plot("", panels)))


def elements(image, tag):
    return list(image.iter(f"{{http://www.w3.org/2000/svg}}{tag}"))


@pytest.mark.parametrize(
    ("axis", "values", "point", "tick"),
    [
        (Axis(), [-130, 470], -100, "−100"),
        (Axis(), [0, 9e6], 4e6, "4m"),
        (Axis(scale="log", ticks="percent"), [1e-5, 0.5], 1e-3, "0.1%"),
        (Axis(scale="normal", ticks="percent"), [0.002, 0.9], 0.05, "5%"),
        (Axis(ticks="date"), [day_number("1991-05-31"), day_number("2026-02-28")], day_number("2010-01-01"), "2010"),
        (
            Axis(ticks="date"),
            [day_number("2026-01-05"), day_number("2026-09-30")],
            day_number("2026-03-01"),
            "Mar 2026",
        ),
    ],
)
def test_a_point_stands_at_its_tick(axis, values, point, tick):
    image = drawn(Panel([Curve(values, [10, 13]), Points([point], [12], RED)], axis, Axis(ticks="none")))
    (dot,) = [path for path in elements(image, "path") if path.get("stroke") == RED]
    (label,) = [text for text in elements(image, "text") if text.text == tick]
    assert float(re.match(r"M(\S+)", dot.get("d"))[1]) == pytest.approx(float(label.get("x")), abs=0.1)


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize(
    "values", [[], [0, 0], [5, 5], [math.nan, math.inf], [1e-200, 3e-200], [1e-9, 1e250], [1e9, 1e9 + 1e-5], [3, 4]]
)
def test_an_awkward_range_has_distinct_ticks_inside_it(scale, values):
    made = Scale(Axis(scale=scale), values)
    ticks = made.ticks(6)
    assert 2 <= len(ticks) == len({label for _, label in ticks}) <= 8
    assert all(-1e-6 <= made(value) <= 1 + 1e-6 for value, _ in ticks)
    assert not re.search("nan|inf", svg(Plot("", [Panel([Curve(values, values)], Axis(scale=scale))])))


def test_a_waterfall_has_bars_in_proportion_and_labels_inside_the_image():
    image = drawn(bars.waterfall([("a" * 300, 3e8, False), ("b", -1e8, False), ("SCR", 2e8, True)], Money()))
    shapes = [path.get("d") for path in elements(image, "path") if path.get("d").endswith("Z")]
    (a0, a1), (b0, b1), (c0, c1) = ([float(x) for x in re.findall(r"[ML](\S+) ", d)[:2]] for d in shapes)
    assert (b0, b1, c0) == (a1, c1, a0) and (a1 - a0) / (c1 - c0) == pytest.approx(1.5, abs=0.01)
    labels = {text.text: float(text.get("x")) for text in elements(image, "text")}
    assert labels["300,000,000.00"] + 80 < float(image.get("width")) and max(map(len, labels)) < 70


def test_a_large_matrix_is_a_valid_bitmap():
    matrix = np.eye(40)
    matrix[0, 39] = -1
    image = ElementTree.fromstring(svg(Plot("", HeatMap([f"r{k}" for k in range(40)], matrix.tolist()))))
    png = base64.b64decode(elements(image, "image")[0].get("href").split(",")[1])
    assert struct.unpack(">2I", png[16:24]) == (40, 40) and zlib.crc32(png[12:29]).to_bytes(4) == png[29:33]
    pixels = np.frombuffer(zlib.decompress(png[41:-16]), np.uint8).reshape(40, -1)[:, 1:].reshape(40, 40, 3)
    assert [pixels[0, 0].argmax(), pixels[0, 39].argmax()] == [0, 2] and pixels[39, 0].min() > 240  # red, blue, white
