"""The error that a stressed capital has because a year table is a sample. The formula is in `capital.table_error`.

A measure's influence is 0 up to the VaR, so it needs only the stress's tail. On the mean basis the mean's influence is
taken from the unstressed loss, which spares a pass for each stress. That is exact unless a move scales the table's
losses; and at a high level the mean is a small part of the error.
"""

from functools import cache, partial, reduce
from operator import add

import numpy as np

from capmodel.analysis.stress.sampling import StressTallies, unstressed
from capmodel.capital.sampling.outcomes import Outcomes, SampledLoss
from capmodel.capital.scr import Capital
from capmodel.capital.table_error import sums_by_year, table_error
from capmodel.engine import columns
from capmodel.engine.columns import Column
from capmodel.engine.scenarios import Scenarios, joined
from capmodel.model import NamedLoss
from capmodel.numerics import Array
from capmodel.results.reinsurance import TableError
from capmodel.submodels.sources.catalogue import Catalogue


class TableErrors:
    """For every stress of one run."""

    def __init__(self, run: Outcomes) -> None:
        self._mean_of = cache(lambda name: run.distribution(columns.loss(name)).mean)
        self._sums_of_mean = cache(partial(_sums_of_mean, run))

    def of(self, loss: SampledLoss, named: NamedLoss, scr: Capital, tallies: StressTallies | None) -> TableError | None:
        """Of a stressed loss whose capital is `scr`. None where it reads no year table."""

        def sums(scr: Capital, catalogue: Catalogue) -> Array:
            year, places = columns.table_year(catalogue.name), len(catalogue.weights) + 1
            mean = self._mean_of(named.name) if named.less_mean else None

            def added_by_measure(chunk: Scenarios) -> Array:
                tail = chunk.where(chunk[loss.figure] > scr.var.value)
                of_mean = np.zeros(len(tail)) if mean is None else mean - tail[unstressed(named.name)]
                of_both = scr.measure.influence(tail[loss.figure], scr.var) + of_mean
                return sums_by_year(of_both, tail, year, places) - sums_by_year(of_mean, tail, year, places)

            if tallies and scr.var.value >= tallies.totals(loss.figure)[1].value:
                chunks = iter([joined(list(tallies.largest(loss.figure)))])
            else:
                chunks = loss.outcomes.chunks([loss.figure])
            return reduce(add, map(added_by_measure, chunks), self._sums_of_mean(named.name, mean, year, places))

        return table_error(loss, named, scr, sums)


def _sums_of_mean(run: Outcomes, name: str, mean: float | None, year: Column, places: int) -> Array:
    """`sums_by_year` of the influence of taking off `mean`; or of 0, where none is taken off."""
    loss = columns.loss(name)

    def of_part(chunk: Scenarios) -> Array:
        return sums_by_year(np.zeros(len(chunk)) if mean is None else mean - chunk[loss], chunk, year, places)

    return run.reduce([loss, year], of_part)
