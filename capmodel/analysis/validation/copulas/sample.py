"""The rows on which whole copulas are compared and tested."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from capmodel.analysis.validation.context import Context
from capmodel.errors import listing
from capmodel.numerics import Array, Json
from capmodel.numerics.scores import rank_scores

_FEWEST_ROWS = 20


@dataclass(frozen=True, eq=False)
class Sample:
    columns: tuple[int, ...]  # among the model's risks
    risks: tuple[str, ...]
    scores: Array  # of ranks
    description: Json


def rows_needed(size: int) -> int:
    """As the rows fall towards the number of risks, the likelihood of a matrix grows without bound."""
    return max(_FEWEST_ROWS, 2 * size)


def common_sample(context: Context) -> Sample | None:
    """All the risks with data or, where they share too few rows, as many as do share enough."""
    observations, stated = context.calibration.observations, context.settings.risks
    wanted = sorted(map(observations.risks.index, stated)) if stated else list(observations.with_data)
    if len(wanted) < 2:
        if len(observations.risks) > 1:
            context.notes.append("No copula is compared or tested: that needs data for at least two risks.")
        return None

    def suffices(risks: Sequence[int]) -> bool:
        rows = observations.rows(risks).values
        return len(rows) >= rows_needed(len(risks)) and bool(np.ptp(rows, axis=0).all())

    chosen, shared = wanted, len(observations.rows(wanted).values)
    if not suffices(wanted):
        overlap = {
            risk: sum(len(observations.rows(sorted((risk, other))).values) for other in wanted if other != risk)
            for risk in wanted
        }
        chosen = []
        for risk in [] if stated else sorted(wanted, key=lambda risk: -overlap[risk]):
            if suffices(more := sorted([*chosen, risk])):
                chosen = more
        cause = f"The {len(wanted)} risks share {shared} rows, too few observations to compare or test copulas on them"
        cause += f" (that needs {rows_needed(len(wanted))} in which each risk varies)."
        if len(chosen) < 2:
            context.notes.append(cause)
            return None
        left = listing(context.names([risk for risk in wanted if risk not in chosen]))
        context.notes.append(f"{cause} Those tests leave out {left}. Choose otherwise with validation.risks.")
    risks, rows = tuple(context.names(chosen)), observations.rows(chosen).values
    left_out = [risk for risk in context.names(observations.with_data) if risk not in risks]
    description = {"risks": risks, **observations.describe(chosen), "left_out": left_out}
    return Sample(tuple(chosen), risks, rank_scores(rows), description)
