"""verify."""

import math
from dataclasses import replace
from pathlib import Path

from capmodel import notices
from capmodel.analysis.reproduction import ROUNDING, model_differences, simulate_again
from capmodel.calibration.calibrate import calibrate
from capmodel.capital.scr import capital
from capmodel.engine.executors.workers import Workers, one_blas_thread
from capmodel.errors import listing
from capmodel.numerics import Json
from capmodel.pipeline.arguments import AnyPath, as_workers
from capmodel.results.record import plain
from capmodel.store.folder import opened_to_read
from capmodel.store.manifest import MODEL, environment
from capmodel.store.run import Run
from capmodel.version import FORMAT


def verify(run: AnyPath, *, refit: bool = False, workers: int | None = None) -> Json:
    """Check every hash, simulate again and compare. `refit` also fits again, from the run's copies of its inputs.

    It writes nothing. The result's `failures` are empty, and `verified` is true, only if everything agrees.
    """
    pool = as_workers(workers)
    with opened_to_read(Path(run)) as stored, one_blas_thread():
        then, now = (stored.manifest["simulation"] or stored.manifest)["versions"], environment()
        changed = {name: {"then": then[name], "now": now.get(name)} for name in then if then[name] != now.get(name)}
        failures = [str(problem) for problem in (*stored.faults(stored.hashes, pool), *stored.strays())]
        result: Json = {"files": len(stored.hashes), "environment_changes": changed, "scenarios": None, "scr": None}
        if not failures and stored.simulated:
            result |= _reproduce(stored, pool, failures)
        result["refitted"] = refit and not failures
        if result["refitted"]:
            with notices.collected():
                refitted = plain(calibrate(stored.spec()).model.to_json())
            if keys := model_differences(stored.result(MODEL) or {}, refitted):
                failures.append(f"fitting again from the stored inputs gives other values of {listing(keys)}.")
    if changed:
        differences = "; ".join(f"{name} was {c['then']} and is {c['now']}" for name, c in changed.items())
        notices.warn(f"the run was made in another environment: {differences}.")
    return {"format": FORMAT, "verified": not failures, **plain(result), "failures": failures}


def _reproduce(run: Run, workers: Workers, failures: list[str]) -> Json:
    if run.manifest["simulation"]["model_sha256"] != run.hashes[MODEL]:
        failures.append("the scenarios belong to another model.")
        return {}
    outcomes, summary = run.outcomes(workers), run.result("summary.json")
    agreement = simulate_again(outcomes)
    found = {"count": run.plan.scenarios, "differing": agreement.scenarios_differing}
    scenarios = {**found, "largest_difference": agreement.largest_difference}
    if agreement.largest_difference > ROUNDING:
        failures.append(
            f"simulating again gives other losses in {agreement.scenarios_differing:,} of {run.plan.scenarios:,} "
            f"scenarios, by up to {agreement.largest_difference:.2g} of their size, which is more than rounding. "
            "If versions differ, install those that manifest.json lists."
        )
        return {"scenarios": scenarios}
    asked = {key: summary[key] for key in ("measure", "level", "basis") if key in summary} if summary else {}
    capital_found = capital(outcomes, replace(run.model.total, **asked))
    scr = capital_found.value
    if summary and summary["format"] == 1 and capital_found.mean:  # its mean was over the count, not the total weight
        scr += capital_found.mean * (1 - outcomes.loss.moments.weight / run.plan.scenarios)
    reported = summary["scr"]["value"] if summary else None
    if reported is not None and not math.isclose(scr, reported, rel_tol=1e-9):
        failures.append(f"summary.json gives the SCR as {reported:.10g}, but the scenarios give {scr:.10g}.")
    return {"scenarios": scenarios, "scr": {"reported": reported, "reproduced": scr}}
