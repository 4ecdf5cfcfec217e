"""How the copula and its matrix were fitted: the evidence under `copula` and `correlation` in model.json."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from capmodel.results.record import inline, optional


@dataclass(frozen=True, kw_only=True)
class CommonRows:
    """The rows that some risks share."""

    observations: int
    start: str | None = optional("from")
    end: str | None = optional("to")
    spacing: str | None = optional()


@dataclass(frozen=True, kw_only=True)
class VinePair:
    """One edge of a vine."""

    risks: Sequence[str]
    given: Sequence[str]
    family: str
    rotation: int
    parameters: Sequence[float] | None
    tau: float


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """The joint log-likelihood of marginals and copula, after and before they were fitted together."""

    risks: Sequence[str]
    loglik: float
    loglik_before: float


@dataclass(frozen=True, kw_only=True)
class CopulaDetails:
    """What only some families have to say of their fit."""

    theta_from: str | None = optional()  # the key or the estimator that gave theta
    tau: float | None = optional()  # Kendall's, of the copula before any flip or atom
    pairs: Sequence[VinePair] | None = optional()  # a vine's, tree by tree


@dataclass(frozen=True, kw_only=True)
class CopulaEvidence:
    """How the copula was fitted. The likelihood is of the rows that every risk shares."""

    loglik: float | None = None
    aic: float | None = None
    # Under heavy ties: `intervals` for two risks, and beyond that `pairwise`, a sum over pairs that has no AIC.
    likelihood: str | None = optional()
    free_parameters: int = 0  # how many came from data
    rows: CommonRows | None = inline(None)
    details: CopulaDetails = inline(CopulaDetails())
    refinement: Refinement | None = optional()


@dataclass(frozen=True, kw_only=True)
class Move:
    """One entry that a repair changed."""

    risks: Sequence[str]
    before: float
    after: float


@dataclass(frozen=True, kw_only=True)
class RepairEvidence:
    """How far a matrix was moved to make it valid."""

    distance: float  # the Frobenius norm of the change
    max_change: float
    min_eigenvalue_before: float
    largest_moves: Sequence[Move]


@dataclass(frozen=True, kw_only=True)
class EstimatedPair:
    """A correlation that came from data."""

    risks: Sequence[str]
    rows: CommonRows = inline()


@dataclass(frozen=True, kw_only=True)
class TailEvent:
    """A risk below or above one of its percentiles."""

    risk: str
    below: float | None = optional()
    above: float | None = optional()


@dataclass(frozen=True, kw_only=True)
class ConditionalTarget:
    """A stated conditional probability, and what the final copula gives."""

    given: TailEvent
    then: TailEvent
    probability: float
    achieved: float


@dataclass(frozen=True, kw_only=True)
class TailMatch:
    """A pair's tail function in the data and in the final copula."""

    risks: Sequence[str]
    z: Sequence[float]
    empirical: Sequence[float]
    fitted: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class CorrelationEvidence:
    """Where the matrix came from."""

    repair: RepairEvidence
    matrix_before_repair: Sequence[Sequence[float]] | None = None
    estimate: str | None = None
    estimated: Sequence[EstimatedPair] = ()
    defaulted_pairs: int = 0
    margin: Mapping[str, float | Sequence[str]] | None = None  # as the spec states it
    conditional: Sequence[ConditionalTarget] | None = optional()
    tail_match: Sequence[TailMatch] | None = optional()
