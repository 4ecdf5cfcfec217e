"""The movement of the SCR from one run to another, split by cause."""

import math
from dataclasses import replace

from capmodel import progress
from capmodel.analysis.change.differences import differences
from capmodel.analysis.change.steps import Step, Transition
from capmodel.analysis.valuation import Valuation
from capmodel.capital.gates import at_most
from capmodel.capital.sampling.averages import Estimate
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.errors import InputError
from capmodel.notices import warn
from capmodel.numerics import Json, ratio
from capmodel.store.manifest import MODEL
from capmodel.store.run import Run
from capmodel.version import FORMAT

_NOTHING = Estimate(0.0, 0.0)
Move = tuple[str, str, Estimate]  # the cause, its description and its change


def comparison(old_run: Run, old_outcomes: Outcomes, new_run: Run, new_outcomes: Outcomes) -> Json:
    """Every step is on the new run's random numbers. What those do to the old model is the simulation noise."""
    old, new = Valuation.of(old_outcomes), Valuation.of(new_outcomes)
    transition = Transition(old_outcomes.model, new_outcomes.model)
    for key in ("units", "horizon"):
        if (before := getattr(transition.old, key)) != (after := getattr(transition.new, key)):
            warn(f"the runs differ in `{key}` ({before} and {after}), and nothing is converted.")
    steps, running = [], old.scr.value
    for cause, description, change in _moves(list(transition.steps()), old, new):
        running += change.value
        figures = {"change": change.value, "standard_error": change.standard_error, "scr": running}
        steps.append({"cause": cause, "description": description, **figures})
    move = new.scr.value - old.scr.value
    relative = ratio(move, abs(old.scr.value)) if move else 0.0
    limit = transition.new.settings.checks.max_scr_change
    return {
        "format": FORMAT,
        "units": transition.new.units,
        "old": old.scr.value,
        "new": new.scr.value,
        "change": move,
        "relative_change": relative,
        "runs": {"old": _described(old_run, old), "new": _described(new_run, new)},
        "steps": steps,
        "differences": differences(transition, _circumstances(old_run), _circumstances(new_run)),
        "checks": at_most("max_scr_change", limit, "the size of the SCR's relative change", abs(relative)),
    }


def _moves(steps: list[Step], old: Valuation, new: Valuation) -> list[Move]:
    plans = [replace(side.outcomes.plan, store="", target_error=None, max_scenarios=None) for side in (old, new)]
    same_draws = plans[0].to_json() == plans[1].to_json()
    changes = [step for step in steps if step.model is not None]
    # The new run's own scenarios are the last model's, so the steps end exactly at its SCR.
    end = Valuation.of(new.outcomes, old.report)
    moves: list[Move] = []
    with progress.task("Comparing", len(changes)) as advance:
        start = current = end if not changes else old if same_draws else new.of_model(old.outcomes.model)
        for step in steps:
            description, change = step.description, _NOTHING
            if step.model is not None:
                try:
                    following = end if step is changes[-1] else new.of_model(step.model)
                    change, current = following.change_from(current), following
                except InputError as fault:
                    warn(f"the step {step.cause} is counted with the next, as the model between them fails: {fault}")
                    description += "; counted with the next change"
                advance(1)
            moves.append((step.cause, description, change))
    measures = [f"level {side.report.level:g}, basis {side.report.basis}" for side in (old, new)]
    if (old.report.level, old.report.basis) != (new.report.level, new.report.basis):
        moves.append(("measure", " to ".join(measures), new.change_from(end)))
    errors = old.scr.standard_error, start.scr.standard_error
    if plans[0].seed == plans[1].seed and plans[0].sampler == plans[1].sampler == "random":
        error = math.sqrt(abs(errors[0] ** 2 - errors[1] ** 2))  # the shorter run is the start of the longer
    else:
        error = math.hypot(*errors)
    noise = Estimate(start.scr.value - old.scr.value, 0.0 if same_draws else error)
    return [*moves, ("simulation_noise", "the same random numbers" if same_draws else "other random numbers", noise)]


def _circumstances(run: Run) -> dict[str, Json]:
    plan = run.plan
    return {
        "simulation": {"scenarios": plan.scenarios, "seed": plan.seed, "sampler": plan.sampler},
        "inputs": {name: f"SHA-256 {entry['sha256'][:12]}" for name, entry in run.manifest["inputs"].items()},
        "versions": run.manifest["simulation"]["versions"],
    }


def _described(run: Run, valuation: Valuation) -> Json:
    return {
        "name": run.model.name,
        "scr": valuation.scr.value,
        "standard_error": valuation.scr.standard_error,
        **valuation.report.model_dump(include={"level", "basis", "own_funds"}),
        **_circumstances(run)["simulation"],
        "solvency_ratio": valuation.solvency_ratio,
        "model_sha256": run.hashes[MODEL],
    }
