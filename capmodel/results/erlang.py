"""Erlang mixtures: their closed forms in summary.json, and their checks in validation.json."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from capmodel.results.record import inline


@dataclass(frozen=True, kw_only=True)
class ExactThreshold:
    """P(loss > threshold), and the stop-loss premium E max(loss - threshold, 0)."""

    threshold: float
    probability: float
    stop_loss: float


@dataclass(frozen=True, kw_only=True)
class ExactShare:
    """A risk's Euler allocation: its mean part of the loss at the VaR, and beyond it. On the report's basis."""

    var: float
    tvar: float


@dataclass(frozen=True, kw_only=True)
class Exact:
    """The loss's figures in closed form."""

    scr: float
    var: float
    tvar: float
    mean: float
    sd: float
    thresholds: Sequence[ExactThreshold]
    moments: Sequence[float] = ()  # the first five raw moments
    allocation: Mapping[str, ExactShare] = field(default_factory=dict)  # as `allocation.by_risk`, of the risks read


@dataclass(frozen=True, kw_only=True)
class FitTest:
    """A statistic, and its p-value if the mixture is taken as given."""

    statistic: float
    p_value: float


@dataclass(frozen=True, kw_only=True)
class ChiSquare:
    """Pearson's test, on bins of about equal probability."""

    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True, kw_only=True)
class MomentCheck:
    """A raw moment, in the data and in the mixture."""

    order: int
    empirical: float
    fitted: float
    error: float  # fitted / empirical - 1


@dataclass(frozen=True, kw_only=True)
class FitChecks:
    """Lin's tests of one risk, or of a sum."""

    observations: int
    chi_square: ChiSquare
    ks: FitTest  # Kolmogorov-Smirnov
    ad: FitTest  # Anderson-Darling
    moments: Sequence[MomentCheck]


@dataclass(frozen=True, kw_only=True)
class MixtureCapital:
    """The whole model's SCR with the mixture."""

    scr: float
    standard_error: float


@dataclass(frozen=True, kw_only=True)
class CopulaModel:
    """A copula and marginals, fitted to a mixture's rows."""

    family: str
    parameters: Mapping[str, float]
    marginals: Mapping[str, str]  # each risk's family


@dataclass(frozen=True, kw_only=True)
class CopulaCapital:
    """The whole model's SCR with a copula model in the mixture's place."""

    scr: float
    standard_error: float
    model: CopulaModel = inline()


@dataclass(frozen=True, kw_only=True)
class CopulaComparison:
    """Two models of the same rows."""

    scenarios: int
    mixture: MixtureCapital
    copula: CopulaCapital
    difference: float | None  # the copula model's SCR less the mixture's, as a share of the mixture's


@dataclass(frozen=True, kw_only=True)
class SubmodelChecks:
    """The checks of one multivariate mixture."""

    marginals: Mapping[str, FitChecks]
    sum: FitChecks
    comparison: CopulaComparison | None  # null where no copula model could be fitted


@dataclass(frozen=True, kw_only=True)
class ErlangChecks:
    """The checks of every Erlang mixture that has data."""

    submodels: Mapping[str, SubmodelChecks]
    marginals: Mapping[str, FitChecks]
