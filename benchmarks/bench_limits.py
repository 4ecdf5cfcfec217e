"""Time and memory at the usual size and at ten times it, and how soon a limit refuses.

Each figure is the cost of the large case over that of the usual one, divided by the growth in the work. So 1 is in
step, and 10 would be quadratic. Start-up is left out: each case is measured inside a process of its own.
"""

import json
import resource
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.timing import at_most, process
from capmodel import pipeline
from capmodel.data.matrices import read_correlations
from capmodel.data.table import read_table
from capmodel.errors import InputError
from capmodel.notices import CapmodelWarning

NORMAL = {"family": "normal", "mean": 0, "sd": 1}
_NOISE_MEGABYTES = 20  # what the allocator may take or hand back whatever the size


def _checking(folder, spec):
    path = folder / "spec.yaml"
    path.write_text(spec if isinstance(spec, str) else json.dumps(spec, indent=1))
    return lambda: pipeline.check(path)


def _normals(count):
    names = [f"r{index}" for index in range(count)]
    return {"marginals": dict.fromkeys(names, NORMAL), "copula": {"family": "independence"}, "loss": " + ".join(names)}


def _terms(count):
    return [f"r{index % 100} * r{index // 100 % 100} * r{index // 10_000}" for index in range(count)]


def risks(folder, size):
    return _checking(folder, _normals(size))


def expression_terms(folder, size):
    return _checking(folder, _normals(100) | {"loss": " + ".join(_terms(size))})


def variables(folder, size):
    steps = {f"v{index + 1}": f"v{index} + r0" for index in range(size)}
    return _checking(folder, _normals(1) | {"variables": {"v0": "r0", **steps}, "loss": f"v{size}"})


def stated_pairs(folder, size):
    pairs = [{"risks": [f"r{i}", f"r{j}"], "value": 0.001} for i in range(150) for j in range(i)][:size]
    dependence = {"copula": {"family": "gaussian"}, "correlation": {"pairs": pairs, "default": 0}}
    return _checking(folder, _normals(150) | dependence)


def misspelt_names(folder, size):
    check = _checking(folder, _normals(size) | {"loss": {f"c{index}": f"q{index}x" for index in range(size)}})

    def refuse():
        with suppress(InputError):
            check()

    return refuse


def rows_of_history(folder, size):
    days = np.datetime64("1750-01-01") + np.arange(size)
    rows = (f'{day:%d/%m/%Y},"{2000 + np.sin(index):,.2f}"\n' for index, day in enumerate(days.tolist()))
    (folder / "h.csv").write_text("date,x\n" + "".join(rows))
    data = {"file": "h.csv", "column": "x", "date": "date", "transform": "log_return"}
    return _checking(folder, {"marginals": {"a": {"family": "normal", "data": data}}, "loss": "a"})


def cells_of_a_matrix(folder, size):
    names = [f"r{index}" for index in range(round(size**0.5))]
    rows = (f"{name}," + ",".join("1" if i == j else "0.25" for j in range(len(names))) for i, name in enumerate(names))
    content = "\n".join([",".join(["name", *names]), *rows]).encode()
    return lambda: read_correlations(read_table(content, "matrix.csv"))


def scenarios(folder, size):
    path = folder / "spec.yaml"
    path.write_text(json.dumps(_normals(10) | {"simulation": {"scenarios": size, "seed": 1, "store": "none"}}))
    return lambda: pipeline.simulate(path, folder / "run", force=True)


USUAL = {
    risks: 300,
    expression_terms: 10_000,
    variables: 500,
    stated_pairs: 1_000,
    misspelt_names: 100,
    rows_of_history: 10_000,
    cells_of_a_matrix: 250_000,
    scenarios: 1_000_000,
}


def _refusals(folder):
    aliases = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(50))
    yield "multiplying aliases", _checking(folder, aliases)
    yield "a million open brackets", _checking(folder, "loss: " + "[" * 1_000_000)
    yield "an expression 100,000 deep", _checking(folder, _normals(1) | {"loss": "(" * 100_000 + "r0"})
    yield "10,000 risks", _checking(folder, _normals(10_000))
    yield "a table of 40 million cells", lambda: read_table((b"1," * 999 + b"1\n") * 40_000, "table.csv")


def measure(scratch):
    for case, size in USUAL.items():
        command = sys.executable, "-m", "benchmarks.bench_limits", case.__name__
        usual, large = (json.loads(process(*command, count, scratch).output) for count in (size, 10 * size))
        what = f"{case.__name__.replace('_', ' ')}, {size:,} to {10 * size:,}"
        yield at_most(f"{what}: time", large[0] / usual[0] / 10, 2, f"({usual[0]:.2f} s to {large[0]:.2f} s)")
        growth = large[1] / max(usual[1], _NOISE_MEGABYTES) / 10
        yield at_most(f"{what}: memory", growth, 2, f"({usual[1]:.0f} MB to {large[1]:.0f} MB)")
    warnings.simplefilter("ignore", CapmodelWarning)
    for what, attempt in _refusals(scratch):
        started = time.process_time()
        try:
            attempt()
        except InputError:
            yield at_most(f"refusing {what}, seconds", time.process_time() - started, 2)
        else:
            raise RuntimeError(f"{what} was not refused")


def _peak_megabytes():
    """A child starts with its parent's peak in `ru_maxrss`, so Linux's own figure is used where there is one."""
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _cost(case, size, folder):
    """Processor seconds and added megabytes, after a small case has loaded the modules."""
    warnings.simplefilter("ignore")
    case(folder, USUAL[case] // 10)()
    work = case(folder, size)
    started, before = time.process_time(), _peak_megabytes()
    work()
    return time.process_time() - started, _peak_megabytes() - before


if __name__ == "__main__":
    print(json.dumps(_cost(globals()[sys.argv[1]], int(sys.argv[2]), Path(sys.argv[3]))))
