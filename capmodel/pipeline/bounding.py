"""bounds."""

from collections.abc import Sequence

from capmodel.analysis.bounds.dependence_bounds import dependence_bounds
from capmodel.pipeline.analysing import analysing
from capmodel.pipeline.arguments import AnyPath, Overrides, as_overrides, as_workers
from capmodel.pipeline.edge import returns_json
from capmodel.pipeline.stored_runs import loss_named, reported_model
from capmodel.results.bounds import Bounds

_CHANGEABLE = ("bounds", "report.measure", "report.level", "report.basis", "entities", "views")


@returns_json
def bounds(
    run: AnyPath, *, overrides: Overrides = (), entities: Sequence[str] | None = None, workers: int | None = None
) -> Bounds:
    """Bracket the best and the worst VaR and TVaR over all copulas.

    Args:
        run: a fitted run. If it is simulated, its own figures are placed between the bounds.
        overrides: of `bounds`, or the measure, level or basis.
        entities: the entities and views to bound beside the total. By default, all of them.
        workers: how many cores to use.

    Returns:
        What it writes to bounds.json.
    """
    stated, pool = as_overrides(overrides), as_workers(workers)
    with analysing(run, "bounds", stated) as analysis:
        model = reported_model(analysis.run, stated, _CHANGEABLE)
        names = [entities] if isinstance(entities, str) else entities
        asked = None if names is None else [loss_named(model, name).name for name in names]
        outcomes = analysis.run.outcomes(pool, model) if analysis.run.simulated else None
        return analysis.add("bounds.json", dependence_bounds(model, outcomes, pool, asked))
