"""The summary, on one screen however many risks there are."""

from collections.abc import Mapping

from rich.console import Group, RenderableType

from capmodel.model import UNCATEGORISED
from capmodel.numerics import Json
from capmodel.report import text
from capmodel.report.layout import line, side_by_side, table

_MOST_ROWS = 6
_LEVELS = (0.5, 0.9, 0.99, 0.995, 0.999)


def summary_view(summary: Json) -> RenderableType:
    decimals = text.decimals_for(summary["scr"]["value"] or summary["loss"]["sd"])

    def amount(value: float | None) -> str:
        return text.amount(value, decimals)

    scr, loss = summary["scr"], summary["loss"]
    units = f" {summary['units']}" if summary["units"] else ""
    measure = f"{text.level(summary['level'])} VaR{' less the mean' if summary['basis'] == 'mean' else ''}"
    error = f"standard error {text.number(scr['standard_error'], 2)}"
    parts: list[RenderableType] = [
        line(f"{summary['name']}: {summary['scenarios']:,} scenarios, seed {summary['seed']}"),
        line(f"SCR {amount(scr['value'])}{units}  ({measure} over {summary['horizon']})", "bold"),
        line(f"  {error}, 95% interval {' to '.join(map(amount, scr['interval']))}"),
        line("  " + ", ".join(f"{name} {amount(loss[name.lower()])}" for name in ("mean", "sd", "VaR", "TVaR"))),
    ]
    if summary["own_funds"] is not None:
        ratio = text.percent(summary["solvency_ratio"])
        parts.append(line(f"Solvency ratio {ratio}  (own funds {amount(summary['own_funds'])})", "bold"))

    standalone = summary["standalone"]
    views = [by for by in ("risk", "category", "component") if by == "risk" or len(standalone[f"by_{by}"]) > 1]
    benefits = (
        [f"by {by}", amount(row["undiversified"]), amount(row["benefit"]), text.percent(row["ratio"])]
        for by, row in ((by, summary["diversification"][f"by_{by}"]) for by in views)
    )
    largest = (
        table([by.capitalize(), "stand-alone"], ([name, amount(v)] for name, v in _largest(standalone[f"by_{by}"])))
        for by in views[:2]
        if list(standalone[f"by_{by}"]) != [UNCATEGORISED]
    )
    percentiles = (
        [text.level(row["level"]), amount(row["var"]), amount(row["tvar"])]
        for row in summary["percentiles"]
        if row["level"] in _LEVELS
    )
    chances = [(f"> {amount(row['threshold'])}", row) for row in summary["tail_probabilities"][:_MOST_ROWS]]
    tails = [table(["Level", "VaR", "TVaR"], percentiles), *([_chances("Loss", chances)] if chances else [])]
    parts += ["", table(["Diversification", "undiversified", "benefit", "ratio"], benefits)]
    parts += ["", side_by_side(*largest), "", side_by_side(*tails)]
    if events := list(summary["events"].items()):
        parts += ["", _chances("Event", events[:_MOST_ROWS])]
    if max(len(events), len(summary["tail_probabilities"])) > _MOST_ROWS:
        parts.append(line("The other probabilities are in summary.json."))
    return Group(*parts)


def _chances(heading: str, rows: list[tuple[str, Json]]) -> RenderableType:
    cells = (
        [name, text.probability(row["probability"]), text.probability(row["standard_error"])] for name, row in rows
    )
    return table([heading, "probability", "error"], cells)


def _largest(capitals: Mapping[str, float | None]) -> list[tuple[str, float | None]]:
    ranked = sorted(capitals.items(), key=lambda item: -abs(item[1] or 0))
    if len(ranked) <= _MOST_ROWS:
        return ranked
    rest = [value for _, value in ranked[_MOST_ROWS - 1 :]]
    total = None if None in rest else sum(value or 0 for value in rest)
    return [*ranked[: _MOST_ROWS - 1], (f"{len(rest)} others", total)]
