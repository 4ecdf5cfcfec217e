"""One marginal against its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from capmodel.results.validation.common import HypothesisTest


@dataclass(frozen=True, kw_only=True)
class MarginalTests:
    """Kolmogorov-Smirnov and Anderson-Darling, by a parametric bootstrap."""

    ks: HypothesisTest
    ad: HypothesisTest
    replicates: int


@dataclass(frozen=True, kw_only=True)
class Extreme:
    """The fitted quantile at the SCR's level on one side, beside the worst value seen there."""

    level: float
    fitted: float
    standard_error: float | None
    observed: float
    return_period: float | None  # of `observed`, under the model; null where that is impossible, or on its threshold


@dataclass(frozen=True, kw_only=True)
class QQPlot:
    """The data's quantiles and the model's, at the same probabilities."""

    probability: Sequence[float]
    observed: Sequence[float]
    fitted: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class TailPlot:
    """The probability of lying beyond each of one side's outer values, in the data and the model. Draw it in logs."""

    observed: Sequence[float]  # rising
    empirical: Sequence[float]
    fitted: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class CandidateMarginal:
    """Another family, fitted to the same data."""

    loglik: float
    aic: float
    parameters: Mapping[str, object]
    qq: Sequence[float]  # in place of the QQ plot's `fitted`
    tails: Mapping[str, Sequence[float]]  # in place of each tail plot's `fitted`
    extremes: Mapping[str, float]  # in place of each extreme's `fitted`


@dataclass(frozen=True, kw_only=True)
class MarginalValidation:
    """One risk that has data. `extremes` and `tails` have the keys `lower` and `upper`."""

    family: str
    observations: int
    effective_observations: float
    censored: int
    serial_correlation: float | None  # Spearman's, of neighbouring dated rows
    parameters: Mapping[str, object]
    aic: float | None = None  # on the candidates' scale; None where it is not comparable
    standard_errors: Mapping[str, float] | None
    standard_errors_from: str | None  # curvature or bootstrap
    tests: MarginalTests | None
    extremes: Mapping[str, Extreme]
    qq: QQPlot
    tails: Mapping[str, TailPlot] = field(default_factory=dict)
    candidates: Mapping[str, CandidateMarginal] = field(default_factory=dict)  # best first
