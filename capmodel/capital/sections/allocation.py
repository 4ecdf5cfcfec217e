"""The SCR and the TVaR, shared among the components, categories and risks."""

from collections.abc import Iterable

from capmodel.capital.context import Context, ratio
from capmodel.numerics import Json
from capmodel.spec.reader import AT_BASE, OF_TOTAL

ORDER = 40


def figures(context: Context) -> Json:
    model, euler, summary = context.model, context.euler, context.summary

    def row(var: float, var_error: float, tvar: float, tvar_error: float) -> Json:
        errors = {"var_standard_error": var_error, "tvar_standard_error": tvar_error}
        return {"var": var, "tvar": tvar, "share": ratio(var, context.scr.value), **errors}

    def rows(kind: str, names: Iterable[str]) -> Json:
        pairs = {name: (euler.var[kind, name], euler.tvar[kind, name]) for name in names}
        return {name: row(v.value, v.standard_error, t.value, t.standard_error) for name, (v, t) in pairs.items()}

    constant = {AT_BASE: row(euler.constant, 0.0, euler.constant, 0.0)} if euler.constant else {}
    by_path, standalones, window = rows("category", model.category_tree), summary["standalone"], euler.biting.window
    return {
        "allocation": {
            "by_component": rows("component", [*model.loss.components, *[OF_TOTAL] * bool(model.loss.total)]),
            "by_category": {path: by_path[path] for path in model.top_categories} | constant,
            "by_risk": rows("risk", model.risks) | constant,
        },
        "allocated": {
            "var": context.scr.value,
            "tvar": summary["loss"]["tvar"] - (context.scr.var - context.scr.value),
            "window": {"low": window.low, "high": window.high, "scenarios": window.scenarios},
        },
        "category_tree": [
            {
                "path": path,
                "depth": path.count("/") + 1,
                "risks": list(model.category_tree[path]),
                "undiversified": sum(standalones["by_risk"][risk] for risk in model.category_tree[path]),
                "diversified": summary["standalone_by_path"][path],
                "allocated": by_path[path]["var"],
                "allocated_standard_error": by_path[path]["var_standard_error"],
                "allocated_tvar": by_path[path]["tvar"],
            }
            for path in _depth_first(list(model.category_tree))
        ],
    }


def _depth_first(paths: list[str]) -> list[str]:
    """Each category straight after its parent, and otherwise in the order given."""
    place = {path: index for index, path in enumerate(paths)}

    def ancestry(path: str) -> list[int]:
        steps = path.split("/")
        return [place["/".join(steps[:depth])] for depth in range(1, len(steps) + 1)]

    return sorted(paths, key=ancestry)
