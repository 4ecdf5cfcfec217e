"""Sensitivities, and the comparison of two runs."""

from rich.console import Group, RenderableType

from capmodel.numerics import Json
from capmodel.report import text
from capmodel.report.layout import line, table

_MOST_DIFFERENCES = 20
_LONGEST = 70


def _signed(value: float | None, decimals: int) -> str:
    shown = text.amount(value, decimals)
    return f"+{shown}" if value and value > 0 and shown.strip("0.") else shown


def sensitivity_view(result: Json) -> RenderableType:
    base = result["base"]
    decimals, solvency = text.decimals_for(base["scr"]), base["solvency_ratio"] is not None
    ranked = list(result["sensitivities"].items())
    if result["default_set"]:
        ranked.sort(key=lambda item: -abs(item[1]["change"] or 0))
    rows = (
        [
            name,
            text.amount(row["scr"], decimals),
            _signed(row["change"], decimals),
            text.percent(row["relative_change"]),
            text.amount(row["standard_error"], decimals + 1),
            *[text.percent(row["solvency_ratio"])] * solvency,
        ]
        for name, row in ranked
    )
    which = "The spec names no sensitivities, so this is the default set." if result["default_set"] else ""
    return Group(
        line(f"{result['name']}: SCR {text.amount(base['scr'], decimals)} {result['units'] or ''}".strip(), "bold"),
        line(f"Each change is on the run's own {result['scenarios']:,} scenarios. {which}".strip()),
        "",
        table(["Sensitivity", "SCR", "change", "relative", "error", *["solvency"] * solvency], rows),
    )


def comparison_view(result: Json) -> RenderableType:
    decimals, runs = text.decimals_for(result["new"] or result["old"]), result["runs"]

    def end(side: str) -> list[str]:
        return [f"{side} SCR", runs[side]["name"], "", "", text.amount(result[side], decimals)]

    steps = (
        [
            step["cause"].replace("_", " "),
            step["description"],
            _signed(step["change"], decimals),
            text.amount(step["standard_error"], decimals + 1),
            text.amount(step["scr"], decimals),
        ]
        for step in result["steps"]
    )
    move = f"{_signed(result['change'], decimals)} {result['units'] or ''}".strip()
    parts: list[RenderableType] = [
        line(f"The SCR moved by {move} ({text.percent(result['relative_change'])})", "bold"),
        "",
        table(["Cause", "", "change", "error", "SCR"], [end("old"), *steps, end("new")], text_columns=2),
        "",
    ]
    if not (differences := result["differences"]):
        return Group(*parts, line("The two models are the same."))
    # Data moves every fitted correlation a little, and those must not crowd out the rest.
    pairs = [row for row in differences if row["section"] == "correlation"][5:]
    shown = [row for row in differences if row not in pairs and row["section"] != "base"][:_MOST_DIFFERENCES]
    rows = ([row["section"], row["item"], _short(row["old"]), _short(row["new"])] for row in shown)
    parts.append(table(["Differences", "", "old", "new"], rows, text_columns=4))
    if len(differences) > len(shown):
        parts.append(line(f"{len(differences) - len(shown):,} more are in comparison.json."))
    return Group(*parts)


def _short(value: str | None) -> str:
    return "(none)" if value is None else value[:_LONGEST] + "…" * (len(value) > _LONGEST)
