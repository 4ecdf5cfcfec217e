"""An empirical copula's rows in model.json."""

from abc import abstractmethod

import numpy as np

from capmodel.copulas.base import Copula
from capmodel.copulas.empirical.ranked_rows import RankedRows
from capmodel.numerics import Array, Json


class OfRows(Copula):
    """A copula that resamples `rows`. They may cover only some of its risks, and it then has a matrix too."""

    family = "empirical"
    resamples_rows = True
    rows: RankedRows

    def parameters(self) -> Json:
        shown: Json = {"rows": self.rows.count, "smoothing": self.rows.smoothing}
        if self.rows.weights is not None:
            shown["weighted"] = True
        if self.correlations is not None:
            shown["added"] = [risk for risk in self.risks if risk not in self.rows.risks]
        return shown

    def extra_state(self) -> Json:
        saved: Json = {"ranks": dict(zip(self.rows.risks, (self.rows.below + 1).tolist(), strict=True))}
        if self.rows.weights is not None:
            saved["weights"] = self.rows.weights.tolist()
        return saved

    @classmethod
    def restore(cls, risks: tuple[str, ...], parameters: Json, extra: Json, matrix: Array | None) -> Copula:
        below = np.array(list(extra["ranks"].values()), dtype=np.intp) - 1
        weights = np.array(extra["weights"]) if "weights" in extra else None
        rows = RankedRows(tuple(extra["ranks"]), below, parameters["smoothing"], weights)
        return cls.of_rows(risks, rows, matrix)

    @classmethod
    @abstractmethod
    def of_rows(cls, risks: tuple[str, ...], rows: RankedRows, matrix: Array | None) -> Copula:
        """The copula of these rows, with a matrix where they lack some of `risks`."""
