"""validate."""

from capmodel.analysis.validation.evidence import validation
from capmodel.pipeline.analysing import analysing
from capmodel.pipeline.arguments import AnyPath, Overrides, as_overrides, as_workers
from capmodel.pipeline.edge import returns_json
from capmodel.pipeline.stored_runs import reported_model
from capmodel.results.validation import Validation


@returns_json
def validate(
    run: AnyPath, *, overrides: Overrides = (), workers: int | None = None, scheduler: str | None = None
) -> Validation:
    """Test a model's marginals, correlations and copula against its data.

    Args:
        run: a fitted run. It need not be simulated.
        overrides: of `validation`.
        workers: how many cores to use.
        scheduler: the address of a Dask cluster.

    Returns:
        What it writes to validation.json.
    """
    changes = as_overrides(overrides)
    with analysing(run, "validate", changes, as_workers(workers, scheduler)) as analysis:
        model = reported_model(analysis.run, changes, ["validation"])
        return analysis.add("validation.json", validation(model, analysis.run.spec(), analysis.workers))
