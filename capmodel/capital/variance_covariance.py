"""The variance-covariance SCR, and the bridge from it to the simulated one.

The formula is exact for normal risks, a Gaussian copula and a linear loss. The bridge drops those three assumptions in
turn, on common random numbers.
"""

import math
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from scipy import special

from capmodel.capital.context import Context
from capmodel.capital.outcomes import Estimate
from capmodel.copulas.base import normal_key
from capmodel.copulas.matrix import MatrixCopula
from capmodel.correlation.matrices import smallest_eigenvalue, symmetric_root
from capmodel.numerics import Array
from capmodel.numerics.scores import rank_scores
from capmodel.numerics.streams import Draws

CAUSES = ("marginals", "tail_dependence", "non_linearity")
_SCORES = np.linspace(-6, 6, 301)  # where each quantile function is tabulated
_MOST_KENDALL_RISKS = 40
_MOST_RANKED = 65_536
# Each step is of the mean of the quantiles within this share of the tail either side of the level: far less noisy.
_SMOOTHING = 0.25


@dataclass(frozen=True)
class Harm:
    direction: int  # 1 where a rise hurts most, -1 where a fall does
    slope: float  # of the straight line that has the risk's stand-alone
    quantiles: Array  # at `_SCORES`; sampled ones are stretched to give the run's stand-alone


class VarianceCovariance:
    def __init__(self, context: Context) -> None:
        self._context, model = context, context.model
        self._less_mean = context.scr.less_mean
        self._origin = 0.0 if self._less_mean else float(model.at_base.at_point.total)
        self._capitals = np.maximum([context.summary["standalone"]["by_risk"][risk] for risk in model.risks], 0)
        with np.errstate(all="ignore"):
            self.harms = {risk: self._harm(row, risk) for row, risk in enumerate(model.risks)}
        self.matrix, self.source = self._correlations()
        self._signed = self._capitals * [harm.direction for harm in self.harms.values()]
        self.scr = self._origin + math.sqrt(np.maximum(self._signed @ self.matrix @ self._signed, 0))

    def _harm(self, row: int, risk: str) -> Harm:
        model, level = self._context.model, self._context.report.level
        marginal, partial, base = model.marginal_of(risk), model.at_base.moving([risk]), model.bases[risk]

        def losses_at(values: Array) -> Array:
            return np.broadcast_to(partial.evaluate({risk: values}).total, values.shape)

        scores = np.concatenate([special.ndtri([1 - level, level]), _SCORES])
        capital = sampled = self._context.summary["standalone"]["by_risk"][risk]
        if marginal is None:
            # The stresses are then the side sample's, so the slope must be of its stand-alone, not the run's.
            sample = self._context.side.risks[row]
            quantiles, own = np.quantile(sample, special.ndtr(scores), method="inverted_cdf"), losses_at(sample)
            sampled = np.quantile(own, level, method="inverted_cdf") - (own.mean() if self._less_mean else self._origin)
        else:
            quantiles = marginal.from_scores(scores)
        losses, table = losses_at(quantiles), quantiles[2:]
        # A rare event may be at base on both sides of the level. Its far tails then tell its direction and slope.
        rises = int(losses[1] > losses[0] if losses[0] != losses[1] else losses[-1] >= losses[2])
        direction, secant = 2 * rises - 1, (losses[-1] - losses[2]) / (table[-1] - table[0])
        centre = np.average(table, weights=np.exp(-(_SCORES**2) / 2)) if self._less_mean else base
        slope = sampled / (quantiles[rises] - centre)
        keeps_capital = math.isfinite(slope) and (sampled > 0 or slope * direction > 0)
        if _is_straight(np.append(quantiles, base), np.append(losses, model.at_base.at_point.total)):
            slope = secant
        elif not keeps_capital:
            slope = secant if quantiles[0] == quantiles[1] else 0.0
        slope = float(slope) if math.isfinite(slope) else 0.0
        stretch = capital / sampled if capital > 0 and sampled > 0 else 1.0
        return Harm(direction, slope, base + stretch * (table - base))

    def _correlations(self) -> tuple[Array, str]:
        model, copula = self._context.model, self._context.model.copula
        size, own, source = len(model.marginals), None, "normal_scores"
        if isinstance(copula, MatrixCopula):
            own, source = copula.matrix, "copula"
        elif copula.family == "independence":
            own, source = np.eye(size), "copula"
        elif size <= _MOST_KENDALL_RISKS:
            taus = [copula.kendall(i, j) for i, j in combinations(range(size), 2)]
            if None not in taus:
                own, source = np.zeros((size, size)), "kendall"
                own[np.triu_indices(size, 1)] = np.sin(np.pi / 2 * np.array(taus))
                own += own.T + np.eye(size)
        if own is not None and not model.submodels:
            matrix = own
        else:
            scores = rank_scores(self._context.side.risks[:, :_MOST_RANKED].T)
            with np.errstate(invalid="ignore", divide="ignore"):
                matrix = np.nan_to_num(np.atleast_2d(np.corrcoef(scores.T)))
            np.fill_diagonal(matrix, 1)
            if own is not None:
                matrix[:size, :size] = own
        if (source != "copula" or model.submodels) and smallest_eigenvalue(matrix) < 0:
            root = symmetric_root(matrix)
            matrix = root @ root.T
        return matrix, source

    def bridge(self) -> list[Estimate]:
        """A step for each of `CAUSES`, then the run's simulation noise. They add up to the SCR less `scr`."""
        context, scr = self._context, self._context.scr
        beyond = min(context.report.level, 1 - context.report.level)
        unknown = [Estimate(math.nan, math.nan)] * (len(CAUSES) + 1)
        if not math.isfinite(self.scr + scr.standard_error) or beyond * context.side.scenarios < 10:
            return unknown
        stages = self._stages()
        if not np.isfinite(stages).all():
            return unknown
        levels = context.report.level + _SMOOTHING * beyond * np.linspace(-1, 1, 41)
        quantiles = np.quantile(stages, levels, axis=1, method="inverted_cdf")
        capitals = quantiles.mean(axis=0) - self._less_mean * stages.mean(axis=1)
        influences = np.clip(stages, quantiles[0][:, None], quantiles[-1][:, None]) / (2 * _SMOOTHING * beyond)
        covariance = np.zeros((len(CAUSES) + 1,) * 2)
        covariance[:-1, :-1] = np.cov(np.diff(influences - self._less_mean * stages, axis=0)) / stages.shape[1]
        covariance[-1, -1] = scr.standard_error**2
        # The steps' sum is known, so what they miss it by is shared as least squares would, which lowers each error.
        steps, leanings = np.array([*(b - a for a, b in pairwise(capitals)), 0.0]), covariance.sum(axis=1)
        shares = leanings / leanings.sum() if leanings.sum() > 0 else np.eye(len(steps))[-1]
        steps += shares * (scr.value - self.scr - steps.sum())
        errors = np.sqrt(np.maximum(np.diag(covariance) - shares * leanings, 0))
        return list(map(Estimate, steps.tolist(), errors.tolist()))

    def _stages(self) -> Array:
        """The side sample's losses: by the formula's model, with the true marginals, the true copula, the true loss."""
        model, simulator, harms = self._context.model, self._context.outcomes.simulator, list(self.harms.values())
        copula, keys = model.copula, [normal_key(risk) for risk in model.risks]
        root = copula.root if isinstance(copula, MatrixCopula) and not model.submodels else symmetric_root(self.matrix)
        slopes = np.array([harm.slope for harm in harms])
        constant = self._origin - slopes @ [model.bases[risk] for risk in model.risks]
        gaussian = copula.family in ("gaussian", "independence") and not model.submodels
        loadings = self._signed @ root / (special.ndtri(self._context.report.level) or math.nan)

        def under_own_copula(risks: Array) -> tuple[Array, Array]:
            true = model.loss.evaluate(dict(zip(model.risks, risks, strict=True))).total
            return constant + slopes @ risks, np.array(np.broadcast_to(true, risks.shape[1]))

        def stages(draws: Draws) -> Array:
            with np.errstate(all="ignore"):
                linear, true = under_own_copula(simulator.risks(draws))
                normals = draws.normals(keys)
                shaped = linear if gaussian else constant + _linear_loss(harms, root @ normals)
            return np.array([self._origin + loadings @ normals, shaped, linear, true])

        return np.hstack(list(self._context.side.each(stages)))


def _is_straight(values: Array, losses: Array) -> bool:
    low, high = np.argmin(values), np.argmax(values)
    rise = (values - values[low]) / (values[high] - values[low]) * (losses[high] - losses[low])
    return bool((np.abs(losses - losses[low] - rise) <= 1e-12 * (np.abs(rise) + abs(losses[low]))).all())


def _linear_loss(harms: list[Harm], scores: Array) -> Array:
    """Σ slope × risk, with each risk read from its table by straight lines."""
    total = np.zeros(scores.shape[1])
    for harm, row in zip(harms, scores, strict=True):
        if harm.slope:
            place = np.clip((row - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, len(_SCORES) - 1.001)
            cell, table = place.astype(np.intp), harm.slope * harm.quantiles
            total += table[cell] + (place - cell) * np.diff(table)[cell]
    return total
