"""Laying out a run in a stage: first the model with its inputs, then the scenarios."""

import time
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from capmodel import progress
from capmodel.engine.plan import Plan
from capmodel.engine.simulator import Simulator
from capmodel.engine.workers import Workers, one_blas_thread
from capmodel.model import Model
from capmodel.numerics import Json
from capmodel.spec.overrides import Override
from capmodel.spec.reader import Spec
from capmodel.store.files import json_text, sha256, write_bytes, write_json
from capmodel.store.manifest import MANIFEST, MODEL, environment, new_manifest, recorded
from capmodel.store.run import Run

# Outputs that do not depend on the scenarios, and so outlive a new simulation.
_OF_THE_MODEL = (MODEL, "validation.json")


def write_model(stage: Path, spec: Spec, model: Model, overrides: Sequence[Override], seconds: float) -> Run:
    taken: dict[str, bytes] = {}

    def copy(written: str, content: bytes) -> Json:
        name, count = PureWindowsPath(written).name, 1  # this splits at either kind of slash
        while taken.setdefault(name.casefold(), content) != content:
            count += 1
            name = f"{count}-{PureWindowsPath(written).name}"
        write_bytes(stage / "inputs" / name, content)
        return {"copy": f"inputs/{name}", "sha256": sha256(content)}

    spec_entry = {**copy(spec.path.name, spec.source), "overrides": recorded(overrides)}
    inputs = {written: copy(written, content) for written, content in spec.files.contents.items()}
    saved = json_text(model.to_json()).encode()
    write_bytes(stage / MODEL, saved)
    manifest = new_manifest(spec_entry, inputs, sha256(saved))
    write_json(
        stage / MANIFEST, manifest | {"seed": model.settings.simulation.seed, "timings": {"fit": round(seconds, 3)}}
    )
    return Run(stage)


def copy_model(stage: Path, run: Run) -> Run:
    """The run as it stood before it was simulated."""
    manifest = run.manifest
    outputs = {name: digest for name, digest in manifest["outputs"].items() if name in _OF_THE_MODEL}
    names = [name for name in run.hashes if name in outputs or name not in manifest["outputs"]]
    run.require_intact(names)
    for name in names:
        write_bytes(stage / name, (run.path / name).read_bytes())
    changes = {"outputs": outputs, "simulation": None, "overrides": manifest["spec"]["overrides"]}
    write_json(stage / MANIFEST, manifest | changes | {"timings": {"fit": manifest["timings"]["fit"]}})
    return Run(stage)


def write_scenarios(staged: Run, plan: Plan, overrides: Sequence[Override], workers: Workers) -> Run:
    from capmodel.store.parts import PartWriter

    started, manifest, hashes = time.perf_counter(), staged.manifest, {}
    with one_blas_thread():
        writer = PartWriter(staged.path, Simulator(staged.model), plan)
    with progress.task("Simulating", plan.scenarios) as advance:
        for part, written in enumerate(workers.threads(writer, plan.parts)):
            hashes.update(written)
            advance(plan.scenarios_in(part))
    changes = {
        "seed": plan.seed,
        "simulation": {"plan": plan.to_json(), "model_sha256": staged.hashes[MODEL], "versions": environment()},
        "overrides": manifest["overrides"] + [{**entry, "command": "simulate"} for entry in recorded(overrides)],
        "outputs": manifest["outputs"] | dict(sorted(hashes.items())),
        "timings": manifest["timings"] | {"simulate": round(time.perf_counter() - started, 3)},
    }
    write_json(staged.path / MANIFEST, manifest | changes)
    return Run(staged.path)
