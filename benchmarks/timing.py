"""What the benchmarks share: timing a process, the baseline, and a figure with its target."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
REFERENCE = HERE / "reference" / "reference.yaml"


@dataclass(frozen=True)
class Figure:
    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def at_most(what, value, limit, detail=""):
    return Figure(what, f"{value:.3g} {detail}".strip(), f"≤ {limit:g}", bool(value <= limit))


def at_least(what, value, limit, detail=""):
    return Figure(what, f"{value:.3g} {detail}".strip(), f"≥ {limit:g}", bool(value >= limit))


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # peak resident memory
    output: str


def process(*command):
    """The wall time and peak memory of a whole process, start-up included."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        child = subprocess.Popen([str(word) for word in command], stdout=output, stderr=errors)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - started
        child.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if child.returncode:
            raise RuntimeError(f"{command} exited {child.returncode}: {errors.read()}")
        return Cost(seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024), output.read())


def capmodel(*arguments, repeats=1):
    """The median of some runs of a command."""
    costs = [process(sys.executable, "-m", "capmodel", *arguments) for _ in range(repeats)]
    return sorted(costs, key=lambda cost: cost.seconds)[repeats // 2]


def seconds_of(function, repeats=3):
    """The median time of a call in this process."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return sorted(times)[repeats // 2]


@cache
def recipe_seconds():
    """The unit of time: the SciPy recipe, for a million scenarios of the reference workload."""
    return process(sys.executable, HERE / "reference" / "scipy_recipe.py").seconds
