"""Own funds, capital and the solvency ratio after each move."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from capmodel import notices
from capmodel.analysis import points
from capmodel.analysis.stress.capital import StressedCapital, stressed_capitals
from capmodel.analysis.stress.moves import Moves
from capmodel.analysis.stress.sampling import Stress
from capmodel.analysis.valuation import of_kind
from capmodel.capital.gates import at_least
from capmodel.capital.moments import heavy_tails
from capmodel.capital.own_funds import Solvency, eligible_own_funds, gated_ratio, solvency_ratio
from capmodel.capital.sampling.averages import Estimate
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.capital.summary.caveats import without_mean
from capmodel.capital.table_error import table_error
from capmodel.engine import columns
from capmodel.errors import listing
from capmodel.loss.nodes import Number
from capmodel.model import TOTAL, Model, NamedLoss
from capmodel.numerics import Array
from capmodel.results.capital import Gate
from capmodel.results.group import EligibleOwnFunds
from capmodel.results.stress import LossStresses, Position, Stresses

# A stressed SCR draws a warning where its error is this many times the run's, and this share of itself.
_NOISIER, _NOISY = 5, 0.02


def stresses(outcomes: Outcomes, moves: Moves, warnings: Sequence[str]) -> Stresses:
    """Every figure of stress.json. `warnings` is the list in which the caller gathers them."""
    model, rows, solvency = outcomes.model, moves.rows, Solvency.of(outcomes)
    points.warn_of_extrapolation(model, moves.points, [row.name for row in rows])
    points.warn_of_implausible(model, moves.points, [row.name for row in rows])
    base, *after = _positions(outcomes, moves, solvency)
    found: dict[str, LossStresses] = {}
    for name, named in model.losses.items():
        found[name] = LossStresses(
            measure=named.measure,
            level=named.level,
            basis=named.basis,
            base=base[name],
            stresses={row.name: positions[name] for row, positions in zip(rows, after, strict=True)},
            latest=after[-1][name] if moves.dated else None,
            checks=_gates(named, rows[-1].name, after[-1][name]) if moves.dated else [],
        )
        _warn_of_noise(named, found[name])
        if without_mean(solvency.capitals[name], heavy_tails(model, named.function)):
            notices.warn(f"{named.described('the SCR')} rests on a mean that does not exist, under every stress too.")
    return Stresses(
        name=model.name,
        units=model.units,
        scenarios=outcomes.plan.scenarios,
        seed=outcomes.plan.seed,
        latest_date=rows[-1].name if moves.dated else None,
        total=replace(found[TOTAL], checks=[gate for loss in found.values() for gate in loss.checks]),
        entities=of_kind("entities", model.losses, found),
        views=of_kind("views", model.losses, found),
        moves={row.name: row.by_risk for row in rows},
        warnings=warnings,
    )


def _positions(outcomes: Outcomes, moves: Moves, solvency: Solvency) -> Iterator[dict[str, Position]]:
    """Of each named loss: at base, and then after each move."""
    model, rows = outcomes.model, moves.rows
    sampled = {name: outcomes.sampled(columns.loss(name)) for name in model.losses}
    values = {
        name: np.append(named.at_base, np.broadcast_to(moves.losses.named[name], len(rows)))
        for name, named in model.losses.items()
    }
    chances = {name: points.places_in(sampled[name], own)[2] for name, own in values.items()}
    stressed = {
        place: Stress(row, {name: float(own[place] - own[0]) for name, own in values.items()})
        for place, row in enumerate(rows, 1)
        if row.by_risk
    }
    order = sorted(stressed, key=lambda place: sorted(stressed[place].move.by_risk))  # like moves share their work
    capitals = dict(zip(order, stressed_capitals(outcomes, [stressed[place] for place in order]), strict=True))
    unmoved = StressedCapital(
        {name: Estimate(scr.value, scr.standard_error) for name, scr in solvency.capitals.items()},
        {name: table_error(sampled[name], model.losses[name], scr) for name, scr in solvency.capitals.items()},
        {name: share.capital or 0.0 for name, share in (solvency.by_entity or {}).items()},
    )
    borne = _borne_by_group(model, moves)
    for place in range(len(rows) + 1):
        lost = stressed[place].lost if place in stressed else dict.fromkeys(values, 0.0)
        capital = capitals.get(place, unmoved)
        off_group = {**lost, **{name: float(own[place - 1]) for name, own in borne.items() if place in stressed}}
        scrs = {name: scr.value for name, scr in capital.scrs.items()}
        eligible = {TOTAL: eligible_own_funds(model, scrs, capital.shares, off_group)}
        yield {
            name: _position(named, lost[name], capital, eligible.get(name), float(chances[name][place]))
            for name, named in model.losses.items()
        }


def _borne_by_group(model: Model, moves: Moves) -> dict[str, Array]:
    """For each restricted entity and each row, what its loss adds to a stated `total`.

    Only that comes off the group's own funds, so only that comes off the restricted part of them.
    """
    found = {}
    for name, entity in model.settings.entities.items() if model.loss.total else ():
        if entity.ring_fenced or entity.non_transferable:
            at_base = replace(model.loss, entities={**model.loss.entities, name: Number(model.losses[name].at_base)})
            added = moves.losses.total - at_base.evaluate(moves.losses.inputs).total
            found[name] = np.broadcast_to(added, len(moves.rows))
    return found


def _position(
    named: NamedLoss, lost: float, capital: StressedCapital, eligible: EligibleOwnFunds | None, probability: float
) -> Position:
    scr, own_funds = capital.scrs[named.name], None if named.own_funds is None else named.own_funds - lost
    return Position(
        loss=lost,
        own_funds=own_funds,
        eligible_own_funds=eligible,
        scr=scr.value,
        standard_error=scr.standard_error,
        year_tables=capital.year_tables[named.name],
        solvency_ratio=solvency_ratio(eligible.value if eligible else own_funds, scr.value),
        probability=probability,
    )


def _gates(named: NamedLoss, date: str, latest: Position) -> list[Gate]:
    cover = latest.eligible_own_funds.value if latest.eligible_own_funds else latest.own_funds
    what = f"{named.described('the solvency ratio')} on {date}"
    return at_least("min_solvency_ratio", named.checks.min_solvency_ratio, what, gated_ratio(cover, latest.scr))


def _warn_of_noise(named: NamedLoss, found: LossStresses) -> None:
    """An importance sampler was aimed at the unstressed tail, and a stress can move the tail elsewhere."""
    usual = found.base.standard_error / abs(found.base.scr) if found.base.scr else 0.0
    limit = max(_NOISIER * usual, _NOISY)
    noisy = [name for name, after in found.stresses.items() if not after.standard_error <= limit * abs(after.scr)]
    if noisy and np.isfinite(usual):
        notices.warn(
            f"in {listing(noisy, 5)}, {named.described('the SCR')} is much less precise than the run's own. Read its "
            "standard error, and simulate more if it is too large."
        )
