"""Which risks, categories and components the SCR is made of."""

from collections.abc import Iterator
from functools import partial

from capmodel.errors import listing
from capmodel.numerics import Json
from capmodel.report import text
from capmodel.report.document import Chapter, Plot, Results, Table, largest
from capmodel.report.plots import bars

ORDER = 30
_MOST_BARS = 12


def chapters(results: Results) -> Iterator[Chapter]:
    summary = results.summary
    by_risk, standalone = summary["allocation"]["by_risk"], summary["standalone"]["by_risk"]
    lead = "A part's allocation is its mean loss in the scenarios around the SCR (Euler's rule), so the parts add up."
    leaders = [risk for risk in standalone if (by_risk[risk]["share"] or 0) > 0]
    if leaders := sorted(leaders, key=lambda risk: -by_risk[risk]["share"])[:3]:
        shares = (f"{risk} ({text.percent(by_risk[risk]['share'], 0)})" for risk in leaders)
        lead += f" The largest among the risks: {listing(shares)}."
    parts: list[Table | Plot] = [*_plot(results)]
    parts += [_tree(results)] if len(summary["category_tree"]) > 1 else []
    parts += [_table(results, by) for by in ("component", "risk") if len(summary["allocation"][f"by_{by}"]) > 1]
    yield Chapter("Allocation", lead, parts)


def _plot(results: Results) -> Iterator[Plot]:
    standalone, allocation = results.summary["standalone"]["by_risk"], results.summary["allocation"]["by_risk"]
    ranked = dict(largest({risk: allocation[risk]["var"] for risk in standalone}, len(standalone)))
    if len(ranked) > 1:
        names = list(ranked)[:_MOST_BARS]
        series = {"Stand-alone": [standalone[risk] for risk in names], "Allocated": [ranked[risk] for risk in names]}
        draw = partial(
            bars.grouped, names=names, series=series, shown=results.amount, x_label=results.labelled("Capital")
        )
        note = f"The {len(names)} largest of {len(ranked)} risks." if len(ranked) > len(names) else ""
        yield Plot(
            "Capital by risk, before and after diversification", draw, note, bars.height_for(len(names), 0.36) + 0.25
        )


def _table(results: Results, by: str) -> Table:
    summary = results.summary
    standalone, allocated = summary["standalone"][f"by_{by}"], summary["allocated"]
    entries: list[tuple[str, Json]] = list(summary["allocation"][f"by_{by}"].items())
    entries.sort(key=lambda entry: (entry[0] not in standalone, -abs(entry[1]["var"] or 0)))
    return Table(
        results.labelled(f"By {by}"),
        [
            (by.capitalize(), "text"),
            ("Stand-alone", "amount"),
            ("Allocated SCR", "amount"),
            ("Standard error", "error"),
            ("Share", "percent"),
            ("Allocated TVaR", "amount"),
        ],
        [
            [name, standalone.get(name, ""), a["var"], a["var_standard_error"], a["share"], a["tvar"]]
            for name, a in entries
        ],
        total=["Total", "", allocated["var"], "", 1 if allocated["var"] else "", allocated["tvar"]],
    )


def _tree(results: Results) -> Table:
    summary = results.summary
    tree, keys = summary["category_tree"], ("undiversified", "diversified", "allocated")
    rows = [[node["path"].rsplit("/", 1)[-1], len(node["risks"]), *(node[key] for key in keys)] for node in tree]
    extra = [
        [name, "", "", "", entry["var"]]
        for name, entry in summary["allocation"]["by_category"].items()
        if name not in summary["standalone"]["by_category"]
    ]
    return Table(
        results.labelled("By category"),
        [
            ("Category", "text"),
            ("Risks", "count"),
            ("Stand-alone", "amount"),
            ("Diversified", "amount"),
            ("Allocated SCR", "amount"),
        ],
        rows + extra,
        "Stand-alone is the sum over a category's risks. Diversified allows for the benefit within the category.",
        total=["Total", len(summary["standalone"]["by_risk"]), "", "", summary["allocated"]["var"]],
        depths=[node["depth"] - 1 for node in tree] + [0] * len(extra),
    )
