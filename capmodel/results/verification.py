"""What `verify` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from capmodel.version import FORMAT


@dataclass(frozen=True, kw_only=True)
class VersionChange:
    """A library or a processor, when the run was made and now."""

    then: str
    now: str | None


@dataclass(frozen=True, kw_only=True)
class ReproducedScenarios:
    """The losses of a second simulation, against those stored."""

    count: int
    differing: int
    largest_difference: float  # relative to their size


@dataclass(frozen=True, kw_only=True)
class ReproducedScr:
    """The SCR of the stored scenarios, and that in summary.json if there is one."""

    reported: float | None
    reproduced: float


@dataclass(frozen=True, kw_only=True)
class Verification:
    """Whether a run is what its manifest says, and can be made again."""

    format: int = FORMAT
    verified: bool
    # What a failure is put down to: a "file" that is not as it was written, a "library" that now draws otherwise,
    # a "correction" in capmodel's fitting since the run, or "unexplained". Null if it is verified.
    cause: str | None = None
    files: int
    environment_changes: Mapping[str, VersionChange]
    scenarios: ReproducedScenarios | None = None  # null where it did not get so far
    scr: ReproducedScr | None = None
    refitted: bool = False
    failures: Sequence[str]
