"""The bounds over all copulas, on the terminal."""

from rich.console import Group, RenderableType

from capmodel.numerics import Json
from capmodel.report import text
from capmodel.report.layout import line, table

_PLURALS = {"risk": "risks", "category": "categories", "component": "components"}


def bounds_view(bounds: Json) -> RenderableType:
    decimals = text.decimals_for(max(abs(bounds["worst"]["upper"]), abs(bounds["best"]["lower"])), 5)

    def amount(value: float | None) -> str:
        return text.amount(value, decimals)

    def bracket(name: str) -> str:
        return " to ".join(dict.fromkeys(amount(bounds[name][end]) for end in ("lower", "upper")))

    own, tvar, count = bounds["model"], bounds["tvar"], len(bounds["parts"])
    rows = [
        ["Best", bracket("best"), amount(tvar["best"])],
        *([["This model", amount(own["var"]), amount(own["tvar"])]] if own else []),
        ["Comonotonic", amount(bounds["comonotonic"]), amount(tvar["worst"])],
        ["Worst", bracket("worst"), amount(tvar["worst"])],
    ]
    units = f" {bounds['units']}" if bounds["units"] else ""
    between = f"{count:,} {_PLURALS[bounds['by']] if count > 1 else bounds['by']}"
    notes = []
    if count == 1:
        notes.append(f"With one {bounds['by']} there is no dependence to vary.")
    elif own:
        notes.append(f"This model's VaR lies {text.percent(own['position'], 0)} of the way from the best to the worst.")
    else:
        notes.append("Simulate the run to see where its own VaR lies.")
    if bounds["basis"] == "mean":
        notes.append(f"For the SCR, take off the mean loss, {amount(bounds['mean'])}, which no copula changes.")
    return Group(
        line(f"{bounds['name']}: bounds at {text.level(bounds['level'])}, over all copulas of {between}"),
        table(["Dependence", "VaR", "TVaR"], rows),
        line(f"Dependence uncertainty spread {amount(bounds['spread'])}{units}", "bold"),
        *map(line, notes),
    )
