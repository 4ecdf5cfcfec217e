"""One pair of risks against its common rows. Intervals are at 95%."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from capmodel.results.record import optional
from capmodel.results.validation.common import HypothesisTest, Interval
from capmodel.results.validation.copulas import CandidateCopula, LikelihoodRatio


@dataclass(frozen=True, kw_only=True)
class Intervals:
    """Of one correlation, by Fisher's transformation and by resampling the rows."""

    fisher: Interval
    bootstrap: Interval


@dataclass(frozen=True, kw_only=True)
class RankIntervals:
    """The intervals of the two rank correlations."""

    spearman: Intervals
    kendall: Intervals


@dataclass(frozen=True, kw_only=True)
class TailAsymmetry:
    """The weighted mean of R(1 - z) - L(z) for z up to 0.25: positive where the upper tail is the stronger."""

    difference: float
    standard_error: float
    p_value: float
    differs: bool


@dataclass(frozen=True, kw_only=True)
class ModelCorrelation:
    """The model's dependence beside the data's. The last four fields need a copula with a matrix."""

    kendall: float  # τ-b under the data's ties, where the pair is `tied`
    outside: bool | None  # whether it is outside the data's bootstrap interval
    repaired: bool = False
    source: str  # stated or estimated
    correlation: float | None = None  # the matrix's entry
    interval: Interval | None = None  # the data's, on the scale of the matrix
    before_repair: float | None = None
    outside_before_repair: bool | None = None


@dataclass(frozen=True, kw_only=True)
class Scatter:
    """Ranks over n + 1, of up to 500 rows."""

    u: Sequence[float]
    v: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class RollingMeasure:
    """One correlation, window by window. A common range lies inside every window's interval."""

    value: Sequence[float]
    fisher: Sequence[Interval]
    common_fisher: Interval | None
    bootstrap: Sequence[Interval]
    common_bootstrap: Interval | None


@dataclass(frozen=True, kw_only=True)
class RollingCorrelations:
    """A pair's correlations in up to 24 windows."""

    window: int  # rows
    end: Sequence[str | int]  # each window's last date, or else its last row
    independence_p_value: Sequence[float]
    pearson: RollingMeasure
    spearman: RollingMeasure
    kendall: RollingMeasure


@dataclass(frozen=True, kw_only=True)
class PairValidation:
    """What too few rows cannot give is None. Only detailed pairs have `scatter`, `rolling` and `candidates`."""

    risks: Sequence[str]
    observations: int
    tied: bool = False  # whether ties are common enough that the model's figures are given under them
    pearson: float
    spearman: float
    kendall: float
    fisher_interval: Interval | None = None  # of Pearson's, as is the next
    bootstrap_interval: Interval | None = None
    intervals: RankIntervals | None = None
    resamples: int | None = optional()
    independence: HypothesisTest | None = None
    asymmetry: TailAsymmetry | None = None
    model: ModelCorrelation | None = None
    scatter: Scatter | None = optional()
    rolling: RollingCorrelations | None = None
    candidates: Mapping[str, CandidateCopula] = field(default_factory=dict)  # families fitted to this pair alone
    preferred: str | None = None  # among them, by AIC
    likelihood_ratios: Sequence[LikelihoodRatio] = ()  # between them

    @property
    def flagged(self) -> bool:
        """Whether the model's correlation is outside the data's interval, or was before repair."""
        return bool(self.model and (self.model.outside or self.model.outside_before_repair))
