"""VaR, TVaR and stop-loss premiums in closed form, where the loss is a sum of one Erlang mixture's risks."""

import math
from dataclasses import replace

import numpy as np

from capmodel.capital.context import Context
from capmodel.loss.separation import linear_coefficients
from capmodel.marginals.erlang import ErlangMixture
from capmodel.model import Model
from capmodel.numerics import Json
from capmodel.submodels.erlang import ErlangSubmodel

ORDER = 15


def figures(context: Context) -> Json:
    if (form := _closed_form(context.model)) is None:
        return {"exact": None}
    (constant, total), report = form, context.report
    mean, variance = total.moments()
    var, thresholds = total.quantile(report.level), report.thresholds or []
    points = np.array(thresholds, dtype=float) - constant
    rows = zip(thresholds, total.sf(points).tolist(), total.stop_loss(points).tolist(), strict=True)
    return {
        "exact": {
            "scr": var - mean if report.basis == "mean" else constant + var,
            "var": constant + var,
            "tvar": constant + total.tvar(report.level),
            "mean": constant + mean,
            "sd": math.sqrt(variance),
            "thresholds": [{"threshold": x, "probability": p, "stop_loss": premium} for x, p, premium in rows],
        }
    }


def _closed_form(model: Model) -> tuple[float, ErlangMixture] | None:
    """A constant and a mixture whose sum is the loss. The risks may share one positive factor."""
    if not (coefficients := linear_coefficients(model.at_base.moving(model.risks).function)):
        return None
    factor = max(coefficients.values())
    if factor < 0 or not math.isclose(factor, min(coefficients.values()), rel_tol=1e-14):
        return None
    total = model.marginal_of(next(iter(coefficients))) if len(coefficients) == 1 else None
    for submodel in model.submodels.values():
        if isinstance(submodel, ErlangSubmodel) and coefficients.keys() <= set(submodel.risks):
            total = submodel.mixture.subvector([submodel.risks.index(risk) for risk in coefficients]).total()
    if not isinstance(total, ErlangMixture):
        return None
    constant = float(model.loss.evaluate(dict.fromkeys(model.risks, np.float64(0))).total)
    return constant, replace(total, scale=factor * total.scale)
