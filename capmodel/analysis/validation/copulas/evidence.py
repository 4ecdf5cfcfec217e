"""The evidence on whole copulas: the candidates, and the model's own."""

from functools import partial

import numpy as np

from capmodel.analysis.validation.context import Context, PackedCopula
from capmodel.analysis.validation.copulas import refits
from capmodel.analysis.validation.copulas.candidates import MANY_RISKS, Candidate, Candidates, fit_candidates
from capmodel.analysis.validation.copulas.goodness_of_fit import Trial, goodness_of_fit
from capmodel.analysis.validation.copulas.likelihood_ratios import bic_weights, compare
from capmodel.analysis.validation.copulas.sample import Sample
from capmodel.analysis.validation.copulas.tied_ratios import allow_for_ties
from capmodel.numerics import Json

_MODEL = "the model"
_LARGEST_REFITTED = 30  # risks, with data or not: each refit repairs the whole matrix


def copula_evidence(context: Context, sample: Sample | None) -> Json:
    if sample is None:
        nothing = dict.fromkeys(("sample", "preferred", "preferred_by_bic", "model"))
        return nothing | {
            "candidates": {},
            "goodness_of_fit": {},
            "groupings": [],
            "likelihood_ratios": [],
            "non_nested": [],
        }
    if context.calibration.plan.through_marginals:
        context.notes.append("Copulas are compared and tested on ranks, though the model's was fitted otherwise.")
    candidates = fit_candidates(context, sample)
    fitted = candidates.fitted
    context.notes.extend(f"{name} is not compared: {reason}" for name, reason in candidates.refused.items())
    trials = {name: trial for name, one in fitted.items() if (trial := _family_trial(context, sample, name, one))}
    twin = _twin(context, fitted, trials)
    if twin is None and (own := _model_trial(context, sample)):
        trials[_MODEL] = own
    if len(sample.risks) > MANY_RISKS:
        context.notes.append(
            f"With over {MANY_RISKS} risks, goodness of fit refits by a quick estimator and leaves out the two tests "
            "on the empirical copula, which is then almost empty. Choose fewer with validation.risks."
        )
    comparisons = compare(candidates, sample.scores)
    allow_for_ties(context, candidates, sample.scores, comparisons["likelihood_ratios"])
    tests = goodness_of_fit(context, trials)
    margin = refits.margin_of(context.model.copula, sample.columns)
    densities = margin.log_density(sample.scores) if margin else None
    model = {
        "family": context.model.copula.family,
        "loglik": None if densities is None else float(densities.sum()),
        "goodness_of_fit": tests[twin] if twin else tests.pop(_MODEL, None),
    }
    return {
        "sample": sample.description,
        "preferred": min(fitted, key=lambda name: fitted[name].aic, default=None),
        "preferred_by_bic": min(fitted, key=lambda name: fitted[name].bic, default=None),
        "model": model,
        "candidates": _table(candidates),
        "groupings": [one.figures() for one in candidates.groupings],
        **comparisons,
        "goodness_of_fit": tests,
    }


def _table(candidates: Candidates) -> Json:
    weights = bic_weights(candidates.fitted)
    table = {name: one.figures() | {"bic_weight": weights[name]} for name, one in candidates.fitted.items()}
    return table | {
        name: dict.fromkeys(("loglik", "aic", "bic")) | {"reason": why} for name, why in candidates.refused.items()
    }


def _family_trial(context: Context, sample: Sample, name: str, candidate: Candidate) -> Trial | None:
    packed, refit = candidate.packed, partial(refits.by_recipe, candidate.recipe, sample.risks)
    if len(sample.risks) > MANY_RISKS and candidate.free > MANY_RISKS:
        if name not in refits.QUICK_FAMILIES:
            context.notes.append(
                f"The fit of {name} is not tested: refitting it to over {MANY_RISKS} risks is too slow."
            )
            return None
        refit = partial(refits.quickly, name, sample.risks)
        packed = PackedCopula.of(refit(sample.scores))
    return Trial(
        packed, tuple(range(len(sample.risks))), sample.scores, refit if candidate.free else None, context.seed
    )


def _twin(context: Context, fitted: dict[str, Candidate], trials: dict[str, Trial]) -> str | None:
    """The candidate that is the model, where the spec leaves everything to maximum likelihood."""
    copula = context.model.copula
    if (twin := fitted.get(copula.family)) is None or copula.family not in trials or twin.packed.risks != copula.risks:
        return None
    densities = copula.log_density(trials[copula.family].scores)
    same = densities is not None and np.allclose(densities, twin.log_densities, rtol=0, atol=1e-3)
    return copula.family if same and context.model.evidence.copula.free_parameters == twin.free else None


def _model_trial(context: Context, sample: Sample) -> Trial | None:
    """The model as it stands: what the spec states is held, and the rest is refitted where it came from these rows."""
    model, plan, observations = context.model, context.calibration.plan, context.calibration.observations
    held = Trial(PackedCopula.of(model.copula), sample.columns, sample.scores, None, context.seed)
    if model.copula.family == "empirical" and "file" not in plan.options:
        context.notes.append("The model's copula is the data's own ranks, so its fit is not tested.")
        return None
    if not model.evidence.copula.free_parameters:
        return held
    if len(sample.risks) > MANY_RISKS:
        context.notes.append(f"The model's own fit is not tested: refitting it to over {MANY_RISKS} risks is too slow.")
        return None
    same_rows = sample.columns == observations.with_data and all(
        len(scores) == len(sample.scores) for scores in observations.pairs().values()
    )
    slow = len(model.marginals) > _LARGEST_REFITTED or plan.correlation.measure == "pearson" or "file" in plan.options
    if same_rows and not slow:
        states = {risk: marginal.state() for risk, marginal in model.marginals.items()}
        refit = partial(refits.by_plan, plan, states, sample.columns)
        return Trial(held.fitted, sample.columns, sample.scores, refit, context.seed)
    context.notes.append(
        "The model's own copula is tested with its fitted parameters held, since they did not come from the tested "
        "rows alone or are slow to refit. Its p-values are too high if anything."
    )
    return held
