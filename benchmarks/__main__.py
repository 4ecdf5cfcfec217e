"""Run every bench_NAME.py here, or those named. Each has `measure(scratch)`, which yields `Figure`s."""

import pkgutil
import platform
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.timing import HERE
from capmodel.engine.executors.workers import allowed_cores


def main():
    found = [m.name.removeprefix("bench_") for m in pkgutil.iter_modules([str(HERE)]) if m.name.startswith("bench_")]
    if strangers := set(sys.argv[1:]) - set(found):
        sys.exit(f"unknown benchmark {', '.join(strangers)}; choose from {', '.join(found)}")
    print(f"{platform.machine()}, {allowed_cores()} cores, Python {platform.python_version()}\n")
    print("| benchmark | figure | measured | target | |\n|---|---|---|---|---|")
    missed = 0
    for name in sys.argv[1:] or found:
        with tempfile.TemporaryDirectory() as scratch:
            for figure in import_module(f"benchmarks.bench_{name}").measure(Path(scratch)):
                verdict = {True: "met", False: "MISSED", None: ""}[figure.met]
                print(f"| {name} | {figure.what} | {figure.measured} | {figure.target} | {verdict} |", flush=True)
                missed += figure.met is False
    print(f"\n{missed} target(s) missed.")


if __name__ == "__main__":
    main()
