"""Steps from simpler figures to the SCR, and how far a proxy can be trusted."""

from collections.abc import Iterator

from capmodel.report.document import Chapter, Plot, Results, Table
from capmodel.report.steps import bridge

ORDER = 40
_CAUSES = {
    "marginals": "Shape of the marginals",
    "tail_dependence": "Tail dependence",
    "non_linearity": "Non-linearity",
    "simulation_noise": "Simulation noise",
}


def chapters(results: Results) -> Iterator[Chapter]:
    summary = results.summary
    formula, total, end = summary["variance_covariance"], summary["total_bridge"], ("SCR", summary["scr"]["value"])
    parts: list[Table | Plot] = []
    steps = [(_CAUSES.get(s["cause"], s["cause"]), s["change"], s["standard_error"]) for s in formula["bridge"]]
    parts += bridge(
        results, "From the square-root formula to the SCR", ("Variance-covariance", formula["scr"]), steps, end
    )
    if total:
        effects = [
            ("Diversification", total["diversification"], None),
            ("Effect of total", total["effect_of_total"], None),
        ]
        parts += bridge(
            results,
            "From the components to the SCR",
            ("Components' stand-alones", total["undiversified"]),
            effects,
            end,
        )
    fits = [
        [
            name,
            p["validation"]["points"],
            p["validation"]["max_error"],
            p["validation"]["rms_error"],
            p["tail_outside_range"],
        ]
        for name, p in summary["proxies"].items()
    ]
    parts.append(
        Table(
            results.labelled("Proxy models, out of sample"),
            [
                ("Proxy", "text"),
                ("Points", "count"),
                ("Largest error", "error"),
                ("RMS error", "error"),
                ("Tail outside the fitting range", "percent"),
            ],
            fits,
        )
    )
    lead = (
        "The variance-covariance figure joins the same stand-alones by the square-root formula, and gives "
        f"{results.amount(formula['scr'])}. The steps show why the full model differs."
    )
    yield Chapter("Bridges", lead, parts)
