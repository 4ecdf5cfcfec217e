"""Whether the loss has a mean and a variance. A sample has both either way."""

import math
from dataclasses import dataclass

import numpy as np

from capmodel.loss.function import AnchoredLoss
from capmodel.model import Model
from capmodel.numerics import Array
from capmodel.numerics.quadrature import PROBE_SCORES, tail_index

# Risks rest here while another is probed: at a base of 0, a product would hide its other factor.
_RESTING_LEVEL = 0.7


@dataclass(frozen=True)
class HeavyTail:
    risks: tuple[str, ...]
    order: float  # the loss has no moment of this order
    of_gains: bool


def heavy_tails(model: Model) -> list[HeavyTail]:
    """How fast the loss grows far into each risk's tails, and into the joint tails of risks that share a term."""
    marginals = {risk: marginal for risk in model.risks if (marginal := model.marginal_of(risk))}
    resting = AnchoredLoss(model.loss, {**model.bases, **{r: m.quantile(_RESTING_LEVEL) for r, m in marginals.items()}})
    with np.errstate(all="ignore"):
        probes = {risk: [m.from_scores(side * PROBE_SCORES) for side in (-1, 1)] for risk, m in marginals.items()}
        for submodel in model.submodels.values():
            for risk in submodel.risks:
                sides = [submodel.extremes(risk, side * PROBE_SCORES) for side in (-1, 1)]
                probes[risk] = [values for values in sides if values is not None]

    def probe(risks: tuple[str, ...], sides: list[int]) -> list[HeavyTail]:
        partial, found = resting.moving(risks), []
        for side in sides:
            losses: Array = np.asarray(partial.evaluate({risk: probes[risk][side] for risk in risks}).total)
            known = losses[~np.isnan(losses)]
            if len(known) > 1 and (order := tail_index(known)) <= 2:
                found.append(HeavyTail(risks, order, bool(known[-1] < 0)))
        return found

    found = [tail for risk in probes if probes[risk] and risk in model.loss.risks for tail in probe((risk,), [0, 1])]
    position = {risk: index for index, risk in enumerate(model.marginals)}
    order_alone = {risk: min(map(tail_index, probes[risk])) for risk in position}
    terms = (term for component in model.loss.components.values() for _, term in component.addends())
    for pair in sorted({tuple(sorted(risks)) for term in terms if len(risks := model.loss.risks_in(term)) == 2}):
        if all(risk in position and order_alone[risk] <= 4 for risk in pair):
            coefficients = model.copula.tail_dependence(position[pair[0]], position[pair[1]]) or (0, 0)
            known = min((tail.order for tail in found if set(tail.risks) <= set(pair)), default=math.inf)
            found += [tail for tail in probe(pair, [s for s in (0, 1) if coefficients[s] > 0]) if tail.order < known]
    return found
