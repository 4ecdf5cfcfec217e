"""Laying out a run in a stage: first the model with its inputs, then the scenarios."""

import shutil
import time
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from capmodel.engine.executors.workers import Workers, one_blas_thread
from capmodel.engine.planning import plan_for, seed_of
from capmodel.engine.simulator import Simulator
from capmodel.errors import InputError, listing
from capmodel.model import Model
from capmodel.numerics import Json
from capmodel.spec.overrides import Override
from capmodel.spec.reader import Spec
from capmodel.spec.settings.simulation import SimulationSettings
from capmodel.store.arrays import write_arrays
from capmodel.store.checkpoint import Checkpoint
from capmodel.store.files import json_text, sha256, write_bytes, write_json
from capmodel.store.manifest import MANIFEST, MODEL, environment, new_manifest, recorded, replayed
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
    if model.arrays:
        manifest["arrays"] = write_arrays(stage, model.arrays)
    write_json(
        stage / MANIFEST, manifest | {"seed": model.settings.simulation.seed, "timings": {"fit": round(seconds, 3)}}
    )
    return Run(stage)


def copy_model(stage: Path, run: Run) -> Run:
    """The run as it stood before it was simulated."""
    manifest = run.manifest
    outputs = _of_the_model(manifest)
    names = _before_simulating(run)
    run.require_intact(names)
    for name in names:
        write_bytes(stage / name, (run.path / name).read_bytes())
    changes = {"outputs": outputs, "simulation": None, "overrides": manifest["spec"]["overrides"]}
    write_json(stage / MANIFEST, manifest | changes | {"timings": {"fit": manifest["timings"]["fit"]}})
    return Run(stage)


def link_run(stage: Path, run: Run) -> Run:
    """The whole run, to be added to. Files are replaced and never written into, so links are safe."""
    for name in (*run.hashes, MANIFEST):
        (stage / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            (stage / name).hardlink_to(run.path / name)
        except OSError:
            shutil.copyfile(run.path / name, stage / name)
    return Run(stage)


def model_sha256(model: Model) -> str:
    return sha256(json_text(model.to_json()).encode())


def write_scenarios(staged: Run, overrides: Sequence[Override], workers: Workers) -> Run:
    heading = {
        "seed": seed_of(_settings(staged, overrides)),
        "plan": None,
        "model_sha256": staged.hashes[MODEL],
        "versions": environment(),
        "overrides": recorded(overrides),
    }
    return _finish(staged, Checkpoint.begin(staged.path, heading), workers)


def _settings(run: Run, overrides: Sequence[Override]) -> SimulationSettings:
    return run.model_with(overrides, ["simulation"]).settings.simulation


def changes_nothing(run: Run, begun: Sequence[Json], seed: int, overrides: Sequence[Override]) -> bool:
    """Whether the overrides only repeat what a simulation was begun with."""
    settings, asked = (_settings(run, [*replayed(begun), *more]).model_dump() for more in ((), overrides))
    return asked in (settings, settings | {"seed": seed})


def continue_scenarios(checkpoint: Checkpoint, overrides: Sequence[Override], workers: Workers) -> Run:
    """The seed and the sampler's pilot are the checkpoint's, so the run ends as it would have."""
    staged, heading = Run(checkpoint.stage), checkpoint.heading
    staged.require_intact(_before_simulating(staged))
    again = "or leave out --resume to start again."
    if heading["model_sha256"] != staged.hashes[MODEL]:
        raise InputError(f"the scenarios so far belong to another model. Restore {staged.path / MODEL}, {again}")
    if changed := [f"{name} {was}" for name, was in heading["versions"].items() if environment().get(name) != was]:
        raise InputError(f"the run was begun with {listing(changed)}, whose last bits may differ. Use that, {again}")
    if not changes_nothing(staged, heading["overrides"], heading["seed"], overrides):
        raise InputError(f"the run was begun with other simulation settings. Leave out the overrides, {again}")
    return _finish(staged, checkpoint, workers)


def _finish(staged: Run, checkpoint: Checkpoint, workers: Workers) -> Run:
    from capmodel.store.rounds import simulate_rounds

    started, heading, manifest = time.perf_counter(), checkpoint.heading, staged.manifest
    with one_blas_thread():
        simulator = Simulator(staged.model)
    if heading["plan"] is None:  # the seed and overrides were saved first, as a pilot takes a while
        settings = _settings(staged, replayed(heading["overrides"])).model_copy(update={"seed": heading["seed"]})
        checkpoint = Checkpoint.begin(staged.path, heading | {"plan": plan_for(simulator, settings, workers).to_json()})
    plan, hashes = simulate_rounds(simulator, checkpoint, workers)
    changes = {
        "seed": plan.seed,
        "simulation": {"plan": plan.to_json(), "model_sha256": staged.hashes[MODEL], "versions": environment()},
        "overrides": manifest["spec"]["overrides"] + [{**o, "command": "simulate"} for o in heading["overrides"]],
        "outputs": _of_the_model(manifest) | dict(sorted(hashes.items())),
        "timings": {"fit": manifest["timings"]["fit"], "simulate": round(time.perf_counter() - started, 3)},
    }
    write_json(staged.path / MANIFEST, manifest | changes)
    return Run(staged.path, simulator)


def _of_the_model(manifest: Json) -> dict[str, str]:
    return {name: digest for name, digest in manifest["outputs"].items() if name in _OF_THE_MODEL}


def _before_simulating(run: Run) -> list[str]:
    return [name for name in run.hashes if name in _OF_THE_MODEL or name not in run.manifest["outputs"]]
