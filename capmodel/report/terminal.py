"""The summary, on one screen however many risks there are."""

from rich.console import Group, RenderableType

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
    if summary["sampler"] != "random":
        size, worth = (
            text.amount(summary["sampling"][key], 0) for key in ("effective_sample_size", "equivalent_plain_scenarios")
        )
        parts.append(line(f"  {summary['sampler']}: effective sample size {size}; in the tail, worth {worth}"))
    if exact := summary.get("exact"):
        parts.append(line(f"  exact VaR {amount(exact['var'])}, exact TVaR {amount(exact['tvar'])}"))
    if summary["own_funds"] is not None:
        ratio = text.percent(summary["solvency_ratio"])
        parts.append(line(f"Solvency ratio {ratio}  (own funds {amount(summary['own_funds'])})", "bold"))

    standalone = summary["standalone"]
    views = [by for by in ("risk", "category", "component") if by == "risk" or len(standalone[f"by_{by}"]) > 1]
    benefits = (
        [f"by {by}", amount(row["undiversified"]), amount(row["benefit"]), text.percent(row["ratio"])]
        for by, row in ((by, summary["diversification"][f"by_{by}"]) for by in views)
    )
    capitals = (
        table(
            [by.capitalize(), "stand-alone", "allocated"],
            ([name, *map(amount, row)] for name, *row in _largest(summary, by)),
        )
        for by in views[:2]
    )
    percentiles = (
        [text.level(row["level"]), amount(row["var"]), amount(row["tvar"])]
        for row in summary["percentiles"]
        if row["level"] in _LEVELS
    )
    chances = [(f"> {amount(row['threshold'])}", row) for row in summary["tail_probabilities"][:_MOST_ROWS]]
    tails = [table(["Level", "VaR", "TVaR"], percentiles), *([_chances("Loss", chances)] if chances else [])]
    parts += ["", table(["Diversification", "undiversified", "benefit", "ratio"], benefits)]
    parts += ["", side_by_side(*capitals), "", side_by_side(*tails)]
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


def _largest(summary: Json, by: str) -> list[tuple[str, float | None, float | None]]:
    """Stand-alone and allocated capital, with all but the largest summed in one row."""
    allocation = summary["allocation"][f"by_{by}"]
    rows = [(name, value, allocation[name]["var"]) for name, value in summary["standalone"][f"by_{by}"].items()]
    rows.sort(key=lambda row: -abs(row[1] or 0))
    if len(rows) <= _MOST_ROWS:
        return rows
    names, *columns = zip(*rows[_MOST_ROWS - 1 :], strict=True)
    standalone, allocated = (None if None in column else sum(column) for column in columns)
    return [*rows[: _MOST_ROWS - 1], (f"{len(names)} others", standalone, allocated)]
