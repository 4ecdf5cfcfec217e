"""Each pair's correlations, set against the model's."""

import math
from itertools import combinations

import numpy as np

from capmodel import progress
from capmodel.analysis.validation.context import FEWEST_FOR_A_TEST, Context
from capmodel.analysis.validation.pairs.correlations import PairRows
from capmodel.analysis.validation.pairs.rolling import default_window, rolling
from capmodel.copulas.base import Copula
from capmodel.copulas.estimation.observations import FEWEST_ROWS
from capmodel.copulas.matrix import MatrixCopula
from capmodel.data.pairing import CommonRows
from capmodel.errors import InputError, listing
from capmodel.numerics import Json
from capmodel.numerics.scores import average_ranks

Pair = tuple[int, int]

FEWEST_FOR_TAILS = 40
_MOST_POINTS = 500
# Rows times resamples, over all pairs and for one.
_AFFORDABLE, _AFFORDABLE_EACH = 1e9, 4e6
_FEWEST_RESAMPLES = 200


def pair_evidence(context: Context) -> dict[Pair, Json]:
    """Of the pairs with enough common rows for a correlation."""
    observations = context.calibration.observations
    rows = {pair: observations.rows(pair) for pair in combinations(observations.with_data, 2)}
    usable = {
        pair: common
        for pair, common in rows.items()
        if len(common.values) >= FEWEST_ROWS and np.ptp(common.values, axis=0).all()
    }
    sizes = {pair: len(common.values) for pair, common in usable.items()}
    _note(context, [p for p in rows if p not in usable], f"share fewer than {FEWEST_ROWS} rows that vary: no evidence")
    _note(
        context,
        [pair for pair, size in sizes.items() if size < FEWEST_FOR_A_TEST],
        f"have too few observations for intervals or tests, which need {FEWEST_FOR_A_TEST}",
    )
    _note(
        context,
        [pair for pair, size in sizes.items() if FEWEST_FOR_A_TEST <= size < FEWEST_FOR_TAILS],
        f"have too few observations for tail functions, which need {FEWEST_FOR_TAILS}",
    )
    if not usable:
        return {}
    affordable = min(_AFFORDABLE / sum(sizes.values()), _AFFORDABLE_EACH / max(sizes.values()))
    # An interval needs no refits, so a small `bootstrap` does not cut it down.
    resamples = int(np.clip(affordable, _FEWEST_RESAMPLES, max(context.settings.bootstrap, 1000)))
    against = _ModelSide(context)

    def entry(pair: Pair) -> Json:
        found = _sample_side(usable[pair], context.seed, resamples)
        return {"risks": context.names(pair), **found, "model": against(pair, found)}

    entries = {}
    with progress.task("Correlations", len(usable)) as advance:
        by_size = sorted(usable, key=sizes.__getitem__)  # pairs of one size share their resamples
        for pair, found in zip(by_size, context.workers.threads(entry, by_size), strict=True):
            entries[pair] = found
            advance(1)
    entries = dict(sorted(entries.items()))
    _add_details(context, entries, resamples)
    return entries


def _note(context: Context, pairs: list[Pair], what: str) -> None:
    if pairs:
        context.notes.append(f"{listing(('/'.join(context.names(pair)) for pair in pairs), 6)} {what}.")


def _sample_side(rows: CommonRows, seed: int, resamples: int) -> Json:
    pair, count = PairRows(rows.values[:, 0], rows.values[:, 1], seed, resamples), len(rows.values)
    found: Json = {"observations": count, **pair.estimates}
    found |= dict.fromkeys(("fisher_interval", "bootstrap_interval", "intervals", "independence", "asymmetry"))
    if count >= FEWEST_FOR_A_TEST:
        intervals = pair.intervals()
        found |= {f"{method}_interval": interval for method, interval in intervals.pop("pearson").items()}
        found |= {"intervals": intervals, "resamples": resamples, "independence": pair.independence()}
    if count >= FEWEST_FOR_TAILS:
        found["asymmetry"] = pair.asymmetry()
    return found


class _ModelSide:
    """A copula's entry is not a Pearson correlation of the risks. Kendall's tau is what the two sides share."""

    def __init__(self, context: Context) -> None:
        self._copula = self._before = context.model.copula
        evidence = context.model.evidence.correlation
        if isinstance(self._copula, MatrixCopula) and evidence and evidence.matrix_before_repair:
            self._before = self._copula.with_matrix(np.array(evidence.matrix_before_repair))
        self._fitted = {tuple(pair.risks) for pair in evidence.estimated} if evidence else set()
        self._fitted |= {tuple(pair.risks) for pair in (evidence and evidence.tail_match) or ()}
        self._any_fitted = bool(context.model.evidence.copula.free_parameters)

    def __call__(self, pair: Pair, sample: Json) -> Json | None:
        copula = self._copula
        if (tau := copula.kendall(*pair)) is None:
            return None
        interval = sample["intervals"] and sample["intervals"]["kendall"]["bootstrap"]
        found: Json = {"kendall": tau, "outside": _outside(copula, pair, interval), "repaired": False}
        if not isinstance(copula, MatrixCopula) or not isinstance(self._before, MatrixCopula):
            return found | {"source": "estimated" if self._any_fitted else "stated"}
        now, before = float(copula.matrix[pair]), float(self._before.matrix[pair])
        return found | {
            "source": "estimated" if tuple(copula.risks[index] for index in pair) in self._fitted else "stated",
            "correlation": now,
            "interval": interval and [_entry(copula, pair, end) for end in interval],
            "repaired": abs(now - before) > 1e-9,
            "before_repair": before,
            "outside_before_repair": _outside(self._before, pair, interval),
        }


def _outside(copula: Copula, pair: Pair, interval: list[float] | None) -> bool | None:
    tau = copula.kendall(*pair)
    return None if interval is None or tau is None else not interval[0] - 1e-9 <= tau <= interval[1] + 1e-9


def _entry(copula: MatrixCopula, pair: Pair, tau: float) -> float:
    try:
        return float(copula.correlations_from("kendall", [pair], np.array([tau]))[0])
    except InputError:  # beyond what these df can reach
        return math.copysign(1, tau)


def flagged(entry: Json) -> bool:
    return bool(entry["model"] and (entry["model"]["outside"] or entry["model"].get("outside_before_repair")))


def _add_details(context: Context, entries: dict[Pair, Json], resamples: int) -> None:
    """Scatter points and rolling windows, for the flagged pairs first and then the most dependent."""
    most, stated = context.settings.detailed_pairs, context.settings.window
    chosen = sorted(entries, key=lambda pair: (not flagged(entries[pair]), -abs(entries[pair]["kendall"])))[:most]
    if len(entries) > most:
        context.notes.append(
            f"Rolling windows, tail functions and scatter points cover {most} of the {len(entries):,} pairs: those "
            "flagged, then the most dependent. Raise validation.detailed_pairs for more."
        )
    rows = {pair: context.calibration.observations.rows(pair) for pair in sorted(chosen)}
    undated = [pair for pair in rows if rows[pair].dates is None and stated is None]

    def details(pair: Pair) -> Json:
        count = len(rows[pair].values)
        shown = np.unique(np.linspace(0, count - 1, _MOST_POINTS).round().astype(int))
        u, v = ((average_ranks(column)[shown] / (count + 1)).round(4) for column in rows[pair].values.T)
        window = stated or default_window(count)
        windows = None if pair in undated else rolling(rows[pair], window, context.seed, resamples)
        return {"scatter": {"u": u, "v": v}, "rolling": windows}

    with progress.task("Rolling windows", len(rows)) as advance:
        for pair, found in zip(rows, context.workers.threads(details, rows), strict=True):
            entries[pair] |= found
            advance(1)
    _note(context, undated, "have no dates, so no rolling windows. State validation.window to roll in row order")
    short = [pair for pair in rows if pair not in undated and entries[pair]["rolling"] is None]
    _note(context, short, "have too few observations for two rolling windows")
