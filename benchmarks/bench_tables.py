"""Reading a catastrophe year table of ten million rows, beside PyArrow's own reading of the whole file."""

import sys

import numpy as np
import pyarrow
import pyarrow.csv
import pyarrow.parquet

from benchmarks.timing import at_most, process

ROWS = 10_000_000
_OURS = """
import pathlib, sys
from capmodel.data.table import read_table
table = read_table(pathlib.Path(sys.argv[1]).read_bytes(), "years", where={"peril": ["WS", "EQ"]})
columns = table.numbers("year"), table.numbers("event"), table.numbers("loss"), table.categories("peril")
"""
_PLAIN = {
    "csv": "import sys, pyarrow.csv as c; c.read_csv(sys.argv[1], c.ReadOptions(use_threads=False))",
    "parquet": "import sys, pyarrow.parquet as p; p.read_table(sys.argv[1], use_threads=False)",
}


def measure(scratch):
    random = np.random.default_rng(0)
    table = pyarrow.table(
        {
            "year": np.sort(random.integers(1, 10**6, ROWS)),
            "event": random.integers(1, 10**7, ROWS),
            "peril": pyarrow.array(["WS", "EQ", "FL"]).take(random.integers(0, 3, ROWS)),
            "loss": random.lognormal(12, 2, ROWS).round(2),
        }
    )
    pyarrow.csv.write_csv(table, scratch / "years.csv", pyarrow.csv.WriteOptions(quoting_style="none"))
    pyarrow.parquet.write_table(table, scratch / "years.parquet")
    for kind, plain in _PLAIN.items():
        ours, theirs = (process(sys.executable, "-c", code, scratch / f"years.{kind}") for code in (_OURS, plain))
        yield at_most(f"{kind}: time over PyArrow's", ours.seconds / theirs.seconds, 10, f"({ours.seconds:.1f} s)")
        yield at_most(f"{kind}: peak megabytes", ours.megabytes, 1500)
