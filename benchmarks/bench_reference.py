"""The reference workload at ten million scenarios, beside the SciPy recipe, three peers and the floor."""

import json
import shutil
import statistics
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.timing import HERE, REFERENCE, Figure, at_least, at_most, capmodel, process, recipe_seconds, seconds_of
from capmodel.engine.executors.workers import allowed_cores, one_blas_thread
from capmodel.engine.plan import BLOCK

PEERS = {"proteus": "Proteus Actuarial Library", "statsmodels": "statsmodels", "openturns": "OpenTURNS"}
PEER_SCENARIOS = 100_000
RISKS, SCR, TARGET = 100, 150.8, 0.001


def peers_python():
    """The peers' own environment, made when it is first needed."""
    home, wanted = HERE.parent / ".venv-peers", (HERE / "peers.txt").read_text()
    python, stamp = home / "bin" / "python", home / "installed.txt"
    if not stamp.is_file() or stamp.read_text() != wanted:
        subprocess.run([sys.executable, "-m", "venv", "--clear", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "-r", HERE / "peers.txt"], check=True, stdout=sys.stderr)
        stamp.write_text(wanted)
    return python


def peer_seconds(name):
    """For a million scenarios, scaled up. A peer that gave another SCR would not be running the same model."""
    output = process(peers_python(), HERE / "reference" / "peers.py", name, PEER_SCENARIOS).output
    seconds, scr = map(float, output.split()[-2:])
    if abs(scr / SCR - 1) > 0.05:
        raise RuntimeError(f"{name} gave the SCR {scr}, not about {SCR}.")
    return seconds * 1e6 / PEER_SCENARIOS


def floor_seconds():
    """A million scenarios' normals and their product with a matrix, into arrays that are used again."""
    matrix, cores, blocks = np.random.default_rng(1).random((RISKS, RISKS)), allowed_cores(), 60

    def work(seed):
        generator, (normals, product) = np.random.Generator(np.random.SFC64(seed)), np.empty((2, RISKS, BLOCK))
        for _ in range(blocks):
            np.matmul(matrix, generator.standard_normal(out=normals), out=product)

    with one_blas_thread(), ThreadPoolExecutor(cores) as pool:
        return seconds_of(lambda: list(pool.map(work, range(cores)))) * 1e6 / (blocks * cores * BLOCK)


def simulated_and_reported(scratch, millions):
    shutil.rmtree(run := scratch / "run", ignore_errors=True)
    simulating = capmodel("simulate", REFERENCE, "--out", run, "--scenarios", f"{millions}e6")
    return {"simulate": simulating, "report": capmodel("report", run, "--no-html", "--json")}


def measure(scratch):
    costs = {millions: simulated_and_reported(scratch, millions) for millions in (1, 10)}
    pairs = [costs[10], *(simulated_and_reported(scratch, 10) for _ in range(4))]
    simulating, reporting = (statistics.median(pair[command].seconds for pair in pairs) for command in costs[10])
    what = "time of `report --no-html` / `simulate`, ten million scenarios, medians of five"
    yield at_most(what, reporting / simulating, 0.2, f"({reporting:.1f} s / {simulating:.1f} s)")
    for command, cost in costs[10].items():
        what = f"peak memory of `{command}`, ten million scenarios / one million"
        yield at_most(what, cost.megabytes / costs[1][command].megabytes, 1.5, f"({cost.megabytes:.0f} MB)")

    ours, floor = simulating / 10, floor_seconds()
    peers = {label: peer_seconds(name) for name, label in PEERS.items()}
    yield Figure("`simulate` process, per million at ten million scenarios", f"{ours:.2f} s")
    for label, seconds in peers.items():
        yield Figure(f"{label}, per million, scaled from {PEER_SCENARIOS:,}", f"{seconds:.1f} s")
    yield at_least("per scenario, the SciPy recipe / `simulate`", recipe_seconds() / ours, 20)
    yield at_least("per scenario, the fastest peer / `simulate`", min(peers.values()) / ours, 10)
    yield Figure(
        "`simulate` / the floor of normals and matrix product", f"{ours / floor:.2f} ({floor:.2f} s)", "aim: 2"
    )

    plain = json.loads(costs[10]["report"].output)["scr"]
    millions = 10 * (plain["standard_error"] / plain["value"] / TARGET) ** 2
    settings = f"simulation={{sampler: importance, target_error: {TARGET}, seed: 1, store: tail}}"
    cost = capmodel("run", REFERENCE, "--out", scratch / "precise", "--set", settings, "--no-html", "--json")
    summary, what = json.loads(cost.output), f"time to a standard error of {TARGET:.1%}"
    reached = f"{summary['scenarios']:,} scenarios, {summary['sampling']['relative_error']:.3%}"
    yield Figure(f"{what}: `run` process, importance sampling", f"{cost.seconds:.1f} s ({reached})")
    for label, seconds in {"`simulate`, random": ours, "the SciPy recipe": recipe_seconds(), **peers}.items():
        yield Figure(f"{what}: {label}, scaled to {millions:.1f} million", f"{seconds * millions:.0f} s")
