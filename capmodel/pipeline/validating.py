"""validate."""

from capmodel.analysis.validation.evidence import validation
from capmodel.numerics import Json
from capmodel.pipeline.analysing import analysing
from capmodel.pipeline.arguments import AnyPath, Overrides, as_overrides, as_workers


def validate(
    run: AnyPath, *, overrides: Overrides = (), workers: int | None = None, scheduler: str | None = None
) -> Json:
    """Test a fitted run's model against its data. Returns what it writes to validation.json."""
    changes = as_overrides(overrides)
    with analysing(run, "validate", changes, as_workers(workers, scheduler)) as analysis:
        model = analysis.run.model_with(changes, ["validation"])
        return analysis.add("validation.json", validation(model, analysis.run.spec(), analysis.workers))
