"""The project's own parsers, on damaged copies of good input: each reads it or refuses it, and none crashes.

The seeds are fixed. For a longer search, raise CAPMODEL_FUZZ, which multiplies the number of tries.
"""

import math
import os
import random
from contextlib import suppress
from datetime import date

import numpy as np
import pytest

from capmodel.data.cells import CellError
from capmodel.data.matrices import read_correlations
from capmodel.data.series import read_series
from capmodel.data.table import read_table
from capmodel.data.values.dates import read_dates, read_period
from capmodel.data.values.numbers import read_written
from capmodel.errors import InputError
from capmodel.loss.monomials import read_monomial
from capmodel.loss.parser import parse
from capmodel.spec.overrides import Override
from capmodel.spec.reader import read_spec
from tests.data import test_published, test_table
from tests.data.formats import test_formats
from tests.spec import test_layers

EFFORT = int(os.environ.get("CAPMODEL_FUZZ", "1"))
PIECES = [*"\n\n\t\t  ,,;;|\"'.:-+()[]{}%*&#!?<>=/\\^`e0019aQ²٣−é\xa0\r\0", "1e999", "null", "Total", "\n\n", "9" * 30]


def mutants(samples, count):
    draw = random.Random(1)
    for _ in range(count * EFFORT):
        text = draw.choice(samples)
        for _ in range(draw.randint(1, 4)):
            at, other = draw.randrange(len(text) + 1), draw.choice(samples)
            start = draw.randrange(len(other))
            new = draw.choice(["", draw.choice(PIECES), draw.choice(PIECES), other[start : start + draw.randrange(30)]])
            text = text[:at] + new + text[at + draw.choice([0, 0, 1, 1, 3, 20]) :]
        yield text


def survives(read, *arguments, **keys):
    try:
        with suppress(InputError, CellError):
            return read(*arguments, **keys)
    except Exception as error:
        raise AssertionError(f"{error!r} on {arguments!r} {keys}"[:2000]) from error
    return None


def use_table(content, series=(), **stated):
    table = read_table(content, "t", series=series, **stated)
    with suppress(InputError):
        read_correlations(table)
    for name in series or table.names[-2:]:
        assert len(table.numbers(name, allow_missing=True)) == len(table.lines)
        read_series(table, name, date=table.names[0] or "date")


def test_tables():
    samples = [text for text in test_table.SAME.values() if isinstance(text, str)]
    samples += [getattr(test_published, name) for name in ("ALIGNED", "EUROSTAT", "WORLD_BANK", "TICKERS", "MIXED")]
    samples += [
        ",a,b\na,1,0.4\nb,0.4,1\n\nOld\n,a,b\na,1,0\n",
        "a,b,value\nx,y,0.5\nx,z,0\n",
        "x y\n1 2.5 3\n2 4.5 5\n",
    ]
    keys = [{}, {}, {"series": ["x"]}, {"series": ["FR"]}, {"delimiter": " "}, {"where": {"b": ["2"]}}]
    keys += [{"header_row": 2}, {"first_row": 4}, {"last_row": 3}, {"frequency": "year"}, {"epoch": "sas"}]
    for index, text in enumerate(mutants(samples, 330)):
        survives(use_table, text.encode(), **keys[index % len(keys)])


@pytest.mark.parametrize("kind", ["xls", "ods", "parquet"])
def test_binary_files(kind):
    """The .ods is stored without compression, so that the damage reaches its XML."""
    whole = test_formats.BOOKS.get(kind) or test_formats.parquet(date=["2020", "2021"], x=[1.0, 2.0])
    draw = random.Random(1)
    for _ in range(20 * EFFORT):
        content = bytearray(whole)
        content[draw.randrange(len(content))] ^= 1 << draw.randrange(8)
        survives(use_table, bytes(content))


def test_numbers():
    for text in mutants(["-1,234.5", "(1.234,5 €)", "12.5%", "1e-3", "1 234", "0.25"], 1500):
        if written := survives(read_written, text):
            assert all(map(math.isfinite, written.values.values()))
            with suppress(ValueError):
                assert written.values.get(".", float(text)) == float(text), text


def test_dates():
    for text in mutants(["2024-03-31", "31/03/24", "Mar-24", "2024Q1", "2024-W13", "202403", "1 März 2024 12:00"], 500):
        survives(read_period, text)
        if (found := survives(read_dates, [text, text])) is not None:
            assert not np.isnat(found).any()
            with suppress(ValueError):
                assert len(text) != 10 or "W" in text or found[0] == np.datetime64(date.fromisoformat(text)), text


def test_expressions():
    samples = ["-800 * (exp(a) - 1) + layer(b, 120, 50)", "where(a < 0 and not b >= 1e-3, `c d` ** 2, 5%)", "a^2*b"]
    for text in mutants(samples, 1000):
        survives(parse, text)
        survives(read_monomial, text)


def test_specs_and_overrides(tmp_path):
    def read(text, *assignments):
        (tmp_path / "spec.yaml").write_bytes(text.encode())
        spec = read_spec(tmp_path / "spec.yaml", [Override.parse(assignment) for assignment in assignments])
        return [str(spec.document.locate(problem)) for problem in spec.problems]

    (tmp_path / "base.yaml").write_text(test_layers.BASE)
    (tmp_path / "risks.csv").write_text(test_layers.RISKS)
    child = "extends: base.yaml\nrisk_table: {file: risks.csv}\nx-a: &a {sd: 2}\nmarginals: {c: {<<: *a}, a: null}\n"
    for text in mutants([test_layers.BASE, child], 150):
        survives(read, text)
    assignments = ["marginals.b.quantiles[0.995]=5", "correlation.pairs[a,b]={value: 0.5}", "report.thresholds[1]=null"]
    for text in mutants([*assignments, "risk_table.where={family: [normal]}", "extends=base.yaml"], 100):
        survives(read, child, text)
    for text in mutants([test_layers.RISKS], 50):
        (tmp_path / "risks.csv").write_bytes(text.encode())
        survives(read, child)
