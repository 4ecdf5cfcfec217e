"""The distribution of one part of a loss, in the forms that the bounds need.

A point of a distribution is given by the probabilities below and above it, so that neither tail loses digits.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from capmodel.capital.sampling.distribution import Distribution
from capmodel.capital.single_risk import Function, mean_of, var_of
from capmodel.errors import InputError
from capmodel.marginals.base import Marginal
from capmodel.numerics import Array
from capmodel.numerics.quadrature import normal_mass

# This score stands for the end of a tail, where a term may well be undefined.
_LAST_SCORE = 8.0
_LEAST_TAIL = float(special.ndtr(-_LAST_SCORE))
_TABLE_CELLS = 2**15


def _score_edges(cells: int) -> Array:
    """Densest where the probability is."""
    return np.asarray(_LAST_SCORE * np.sinh(np.linspace(-2, 2, cells + 1)) / np.sinh(2))


class Part(ABC):
    @abstractmethod
    def enclosure(self, below: Array, above: Array) -> tuple[Array, Array]:
        """A value under each quantile and one over it. They are one array where the quantiles are exact."""

    @abstractmethod
    def var(self, level: float) -> float: ...

    @abstractmethod
    def tvar(self, level: float) -> float: ...

    @abstractmethod
    def mean(self) -> float: ...

    def quantiles(self, below: Array, above: Array) -> Array:
        low, high = self.enclosure(below, above)
        return (low + high) / 2

    def cell_means(self, below: Array, above: Array) -> Array:
        """The mean between each point and the next, by Simpson's rule."""
        edges = self.quantiles(below, above)
        middles = self.quantiles((below[1:] + below[:-1]) / 2, (above[1:] + above[:-1]) / 2)
        return (edges[1:] + 4 * middles + edges[:-1]) / 6


@dataclass(frozen=True)
class Tabulated(Part):
    """Values with probabilities: a discrete risk's, or a run's scenarios less a constant."""

    distribution: Distribution
    origin: float = 0.0

    def enclosure(self, below: Array, above: Array) -> tuple[Array, Array]:
        values = np.array(self.distribution.var(below)) - self.origin
        return values, values

    def var(self, level: float) -> float:
        return self.distribution.var([level])[0] - self.origin

    def tvar(self, level: float) -> float:
        return self.distribution.tvar([level])[0] - self.origin

    def mean(self) -> float:
        return self.distribution.mean - self.origin

    def cell_means(self, below: Array, above: Array) -> Array:
        edges, areas = (
            self.quantiles(below, above),
            (1 - below) * (np.array(self.distribution.tvar(below)) - self.origin),
        )
        return np.asarray(np.clip(np.diff(areas) / np.diff(above), edges[:-1], edges[1:]))


@dataclass(frozen=True)
class _OfRisk(Part):
    function: Function
    marginal: Marginal
    direction: int  # 1 if the function never falls, -1 if it never rises, else 0
    _vars: dict[float, float] = field(default_factory=dict)  # by level

    def enclosure(self, below: Array, above: Array) -> tuple[Array, Array]:
        if self.direction:
            tails = np.maximum(below, _LEAST_TAIL), np.maximum(above, _LEAST_TAIL)
            values = _defined(self.function(self.marginal.from_tails(*tails[:: self.direction])))
            return values, values
        # Within a narrow cell of the risk, the function lies between its values at the two ends.
        edges = _score_edges(max(_TABLE_CELLS, 4 * len(below)))
        ends = np.clip(_defined(self.function(self.marginal.from_scores(edges))), -1e300, 1e300)
        mass = normal_mass(edges[:-1], edges[1:])
        low, high = (Distribution(pick(ends[:-1], ends[1:]), mass, count=1) for pick in (np.minimum, np.maximum))
        return np.array(low.var(below)), np.array(high.var(below))

    def var(self, level: float) -> float:
        if level not in self._vars:
            self._vars[level] = var_of(self.function, self.marginal, level)
        return self._vars[level]

    def tvar(self, level: float) -> float:
        var = self.var(level)
        return var + mean_of(lambda x: np.maximum(self.function(x) - var, 0), self.marginal) / (1 - level)

    def mean(self) -> float:
        return mean_of(self.function, self.marginal)


def _defined(values: Array) -> Array:
    if np.isnan(values).any():
        raise InputError("is not a number (NaN) for some values of its risks. Guard it with where, max or clip.")
    return values


def _of_atoms(values: Array, probabilities: Array) -> Tabulated:
    possible = probabilities > 0
    return Tabulated(Distribution(_defined(values[possible]), probabilities[possible], count=1))


def part_of_risk(function: Function, marginal: Marginal) -> Part:
    if (atoms := marginal.atoms()) is not None:
        return _of_atoms(function(atoms[0]), atoms[1])
    values = _defined(function(marginal.from_scores(_score_edges(4096))))
    rises, falls = (values[1:] > values[:-1]).any(), (values[1:] < values[:-1]).any()
    return _OfRisk(function, marginal, 0 if rises and falls else -1 if falls else 1)


def part_of_sample(function: Function, distribution: Distribution) -> Part:
    """A function of a simulated figure, from a table of its quantiles that is far finer than their noise."""
    edges = _score_edges(_TABLE_CELLS)
    values = np.array(distribution.var(special.ndtr((edges[:-1] + edges[1:]) / 2)))
    return _of_atoms(function(values), normal_mass(edges[:-1], edges[1:]))
