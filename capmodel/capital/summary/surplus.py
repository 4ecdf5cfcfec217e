"""What own funds leave over the SCR."""

import math

from capmodel.capital.own_funds import Solvency
from capmodel.capital.sampling.outcomes import SampledLoss
from capmodel.model import NamedLoss
from capmodel.results.capital import KeyFigure


def surplus(loss: SampledLoss, named: NamedLoss, solvency: Solvency) -> KeyFigure | None:
    """Own funds, a group's eligible ones, less the SCR. Its error is undefined under a deduction from them."""
    if (funds := solvency.cover(named.name)) is None:
        return None
    scr, deducted = solvency.capitals[named.name], named.kind == "total" and solvency.eligible
    error = math.nan if deducted and deducted.deductions else scr.standard_error
    return KeyFigure(label="Surplus over the SCR", unit="amount", value=funds - scr.value, standard_error=error)
