"""From the `simulation` settings to a plan. For importance sampling that takes a pilot run."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import special

from capmodel import progress
from capmodel.copulas.base import normal_key
from capmodel.copulas.latents import NormalLatent
from capmodel.copulas.matrix import MatrixCopula
from capmodel.engine.columns import LOSS
from capmodel.engine.executors.workers import Workers, one_blas_thread
from capmodel.engine.plan import BLOCK, PART, Plan
from capmodel.engine.samplers.importance.mixture_em import TailSample
from capmodel.engine.samplers.importance.proposal import Tilt
from capmodel.engine.simulator import Simulator
from capmodel.errors import InputError
from capmodel.model import Model
from capmodel.notices import warn
from capmodel.numerics import Array
from capmodel.numerics.streams import RandomDraws
from capmodel.spec.settings.simulation import SimulationSettings

_SAMPLER = ("simulation", "sampler")
_FIRST_TAIL = 0.04  # wide enough that plain draws show every way to ruin
_NARROWING = 0.1
_FEWEST_POINTS = 10


def seed_of(settings: SimulationSettings) -> int:
    return secrets.randbits(48) if settings.seed is None else settings.seed  # exact in any reader of JSON


def plan_for(simulator: Simulator, settings: SimulationSettings, workers: Workers) -> Plan:
    """Under a `target_error` this is the first round, which the run lengthens."""
    model = simulator.model
    plan = Plan(seed_of(settings), settings.scenarios, settings.sampler, settings.store)
    stated = settings.model_fields_set
    if settings.target_error is not None:
        if "scenarios" in stated:
            warn("simulation.scenarios is only where the run starts, as target_error decides where it stops.")
        first = -(-settings.scenarios // PART) * PART if "scenarios" in stated else 2 * PART
        cap = settings.max_scenarios
        plan = replace(plan, scenarios=min(first, cap), target_error=settings.target_error, max_scenarios=cap)
    elif "max_scenarios" in stated:
        warn("simulation.max_scenarios is not used: it is the cap on a run with a target_error.")
    if settings.sampler == "random":
        return plan
    plan = replace(plan, keys=sampled_keys(model, settings.sampler), whole_blocks=reorders_blocks(model))
    if settings.sampler == "importance":
        with one_blas_thread():
            return replace(plan, tilt=_pilot(simulator, plan, workers))
    return plan


def reorders_blocks(model: Model) -> bool:
    """Whether the scenarios of one block may depend on each other."""
    return bool(model.drivers) or model.copula.normal_keys is None


@dataclass(frozen=True)
class _Listener(RandomDraws):
    asked: list[str] = field(default_factory=list)

    def normals(self, keys: Sequence[str]) -> Array:
        self.asked.extend(keys)
        return super().normals(keys)


def sampled_keys(model: Model, sampler: str) -> tuple[str, ...]:
    """The streams that the sampler takes over, in an order that the spec's order does not change."""
    copula, keys = model.copula, model.copula.normal_keys
    if not model.marginals:
        raise InputError(f"{sampler} works on the risks under `marginals`, and there are none. Use random.", _SAMPLER)
    elliptical = isinstance(copula, MatrixCopula) or set(copula.latents) == {NormalLatent()}
    if sampler == "importance" and (keys is None or not elliptical):
        raise InputError(
            f"importance sampling covers copulas that are a function of normal draws, such as gaussian, t, grouped_t "
            f"and individuated_t, but not this {copula.family}. Use random or sobol.",
            _SAMPLER,
        )
    if keys is None:
        copula.sample(listener := _Listener(0, 0, BLOCK))
        keys = tuple(listener.asked)
    if not keys:
        raise InputError(
            f"the {copula.family} copula draws nothing that Sobol points can replace. Use random.", _SAMPLER
        )
    # The first coordinates are the most even, so they go to variables that all risks share.
    return tuple(sorted(set(keys), key=lambda key: (key.startswith(normal_key("")), key)))


@dataclass(frozen=True, eq=False)
class _Points:
    """The largest losses of a pilot block."""

    losses: Array
    weights: Array
    normals: Array

    def beyond(self, threshold: float) -> "_Points":
        keep = self.losses >= threshold
        return _Points(self.losses[keep], self.weights[keep], self.normals[:, keep])


def _pilot_block(simulator: Simulator, plan: Plan, tail: float, number: int) -> _Points:
    draws = plan.draws(number)
    block = simulator.scenarios(draws, np.arange(BLOCK), losses_only=True)
    weights = np.ones(BLOCK) if block.weights is None else block.weights
    keep = block[LOSS] >= _threshold(block[LOSS], weights, 1.5 * tail * BLOCK)
    return _Points(block[LOSS][keep], weights[keep], draws.normals(plan.keys)[:, keep])


def _threshold(losses: Array, weights: Array, allowed: float) -> float:
    """The least loss of the tail that has the allowed weight. An atom at its edge is left out, if enough is left."""
    order = np.argsort(-losses, kind="stable")
    edge = losses[order[min(int(np.searchsorted(np.cumsum(weights[order]), allowed)), len(order) - 1)]]
    above = losses[losses > edge]
    return float(above.min() if len(above) >= _FEWEST_POINTS else edge)


def _pilot(simulator: Simulator, plan: Plan, workers: Workers) -> Tilt:
    """The cross-entropy method: fit a mixture to the tail, draw from that, and narrow the tail down to the level."""
    model, goal = simulator.model, 1 - simulator.model.settings.report.level
    tails = [max(goal, _FIRST_TAIL)]
    while tails[-1] > goal:
        tails.append(max(goal, tails[-1] * _NARROWING))
    tails.append(goal)
    # The error of a shift costs a factor of about exp(streams / points) in variance.
    blocks = 2 * (1 + min(len(plan.keys) // 256, 3))
    pilot = replace(plan, seed=-1 - plan.seed, whole_blocks=False)  # no run has a negative seed
    directions = _directions(model, plan.keys)
    tilt: Tilt | None = None
    with progress.task("Finding the tail", len(tails)) as advance:
        for stage, tail in enumerate(tails):
            current = replace(pilot, sampler="importance" if tilt else "random", tilt=tilt)
            numbers = range(stage * blocks, (stage + 1) * blocks)
            try:
                found = list(workers.threads(partial(_pilot_block, simulator, current, tail), numbers))
            except InputError as error:
                problems = (
                    replace(p, message=p.message.replace("in scenario", "in pilot scenario")) for p in error.problems
                )
                raise InputError(problems) from error
            losses, weights = np.concatenate([p.losses for p in found]), np.concatenate([p.weights for p in found])
            found = [points.beyond(_threshold(losses, weights, tail * blocks * BLOCK)) for points in found]
            sample = TailSample(plan.keys, np.hstack([p.normals for p in found]), np.hstack([p.weights for p in found]))
            if tilt and stage == len(tails) - 1:  # each way must earn its place again, now that the sample is good
                directions = np.vstack([directions, tilt.shifts])
                tilt = None
            tilt = sample.fit(tilt, directions, max(float(-special.ndtri(tail)), 1))
            advance(1)
    assert tilt is not None
    return tilt


def _directions(model: Model, keys: tuple[str, ...]) -> Array:
    """Where each risk alone is extreme, and the others follow by correlation. Many ways to ruin lie near one."""
    if not isinstance(model.copula, MatrixCopula):
        return np.eye(len(keys))
    directions = np.zeros((len(model.marginals), len(keys)))
    directions[:, [keys.index(normal_key(risk)) for risk in model.marginals]] = model.copula.root
    return directions
