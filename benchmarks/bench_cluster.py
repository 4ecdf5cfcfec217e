"""The client's share of a `run` on a local cluster of worker processes: what no number of workers can save.

`python -m benchmarks.bench_cluster 1e6` tries other numbers of scenarios. 1e8 needs about 8 GB of disk.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
from distributed import Client

from benchmarks.bench_scale import spec_of
from benchmarks.timing import Figure, capmodel
from capmodel.engine.executors.cores import allowed_cores

RISKS = 10
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def local_cluster(scratch, count):
    """Gives the scheduler's address, its process, and those of the workers."""
    with ExitStack() as stack:

        def start(*words):
            command = [sys.executable, "-m", "dask", *map(str, words), *LOCAL]
            process = stack.enter_context(psutil.Popen(command, cwd=scratch, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        announcement = scratch / "scheduler.json"
        scheduler, deadline = start("scheduler", "--port", 0, "--scheduler-file", announcement), time.monotonic() + 120
        while not (announcement.exists() and announcement.read_text().endswith("}")):
            if time.monotonic() > deadline:
                raise RuntimeError("the scheduler did not start")
            time.sleep(0.05)
        address = json.loads(announcement.read_text())["address"]
        workers = [
            start("worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", ".") for _ in range(count)
        ]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)
        yield address, scheduler, workers


def cpu_seconds(scheduler, workers):
    """So far: of the commands that have ended, of the scheduler, and of the workers."""
    own = psutil.Process().cpu_times()
    servers = [sum(sum(process.cpu_times()[:2]) for process in group) for group in ([scheduler], workers)]
    return own.children_user + own.children_system, *servers


def measure(scratch, counts=(10**7, 10**8)):
    spec, run, cores = spec_of(RISKS, scratch), scratch / "run", allowed_cores()
    with local_cluster(scratch, cores) as (address, *processes):
        command = ["run", spec, "--out", run, "--scheduler", address, "--quiet", "--scenarios"]
        capmodel(*command, 300_000)  # the workers import their libraries once, and not for every run
        for scenarios in counts:
            shutil.rmtree(run)
            before, seconds = cpu_seconds(*processes), capmodel(*command, scenarios).seconds
            client, scheduler, workers = (b - a for a, b in zip(before, cpu_seconds(*processes), strict=True))
            yield Figure(
                f"the client's share of `run`'s CPU time, {scenarios:,} scenarios of {RISKS} risks, {cores} workers",
                f"{client / (client + scheduler + workers):.0%} (client {client:.1f} s, scheduler {scheduler:.1f} s, "
                f"workers {workers:.1f} s; {seconds:.1f} s on the clock)",
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for figure in measure(Path(folder), [int(float(word)) for word in sys.argv[1:] or ["1e7", "1e8"]]):
            print(f"{figure.what}: {figure.measured}")
