"""Where an empirical copula's rows come from: a scenario file, the risks' data, or a saved model."""

from collections.abc import Mapping

import numpy as np

from capmodel.copulas.base import CopulaRequest
from capmodel.copulas.empirical.ranked_rows import RankedRows
from capmodel.copulas.estimation.observations import FEWEST_ROWS
from capmodel.declare import Choice, Columns, MapOf, Option, RiskName, TableFile, Text
from capmodel.errors import InputError, listing
from capmodel.notices import warn
from capmodel.numerics import Array, Json

OPTIONS: Mapping[str, Option] = {
    "file": TableFile(),
    "columns": MapOf(RiskName(), Text()),
    "smoothing": Choice(("beta", "checkerboard")),
}
_FEW_ROWS = 200  # fewer than this hold no 1-in-200 scenario


def covered_risks(request: CopulaRequest) -> tuple[str, ...]:
    """Those that are columns of the file or, without one, that have data."""
    table, columns = request.options.get("file"), request.options.get("columns", {})
    if table is not None:
        if covered := tuple(risk for risk in request.risks if risk in columns or table.has(risk)):
            return covered
        raise InputError(
            f"has no column named after a risk; it has {listing(table.names)}. "
            "Match them with `columns: {risk: column}`.",
            ("file",),
        )
    if columns:
        raise InputError("names the columns of a scenario file, but there is no `file`. Add it.", ("columns",))
    if not request.observations.with_data:
        raise InputError("the empirical copula needs rows. Give the risks `data`, or name a scenario `file`.")
    return tuple(request.risks[index] for index in request.observations.with_data)


def ranked_rows(request: CopulaRequest, usual_smoothing: str) -> RankedRows:
    risks, options, observations = covered_risks(request), request.options, request.observations
    if "file" in options:
        columns = np.array([_column(options["file"], options.get("columns", {}).get(risk, risk)) for risk in risks])
        if others := [request.risks[i] for i in observations.with_data if request.risks[i] not in risks]:
            warn(
                f"the file has no column for {listing(others)}, so `correlation` gives their dependence. "
                "If it has one under another name, say so with `columns: {risk: column}`."
            )
    else:
        columns = observations.enough(observations.with_data, "the empirical copula").T
    if columns.shape[1] < _FEW_ROWS:
        warn(f"the empirical copula rests on {columns.shape[1]} rows, which say little of joint 1-in-200 events.")
    return RankedRows.of(risks, columns, options.get("smoothing", usual_smoothing))


def _column(table: Columns, name: str) -> Array:
    values = table.numbers(name)
    if len(values) < FEWEST_ROWS:
        raise table.error(f"a copula needs at least {FEWEST_ROWS} scenarios, but there are {len(values)}. Give more.")
    if np.ptp(values) == 0:
        raise table.error(f"column {name!r} never varies, so it has no ranks. Make it a constant of the loss.")
    return values


def shown_rows(rows: RankedRows) -> Json:
    return {"rows": rows.count, "smoothing": rows.smoothing}


def saved_rows(rows: RankedRows) -> Json:
    return {"ranks": {risk: (below + 1).tolist() for risk, below in zip(rows.risks, rows.below, strict=True)}}


def restored_rows(parameters: Json, extra: Json) -> RankedRows:
    ranks = extra["ranks"]
    return RankedRows(tuple(ranks), np.array(list(ranks.values()), dtype=np.intp) - 1, parameters["smoothing"])
