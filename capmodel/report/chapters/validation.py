"""The evidence for the marginals, the correlations and the copula."""

from collections.abc import Iterator, Sequence
from functools import partial

from capmodel.errors import listing
from capmodel.numerics import Json
from capmodel.report.document import Chapter, Plot, Results, Style, Table, figure_list
from capmodel.report.plots import evidence

ORDER = 70
_MOST_PANELS = 6
_TESTS = {
    "ad0": "AD0",
    "ad1": "AD1",
    "ad2": "AD2",
    "ks1": "KS1",
    "ks2": "KS2",
    "copula_cvm": "Copula CvM",
    "copula_ks": "Copula KS",
}


def chapters(results: Results) -> Iterator[Chapter]:
    if not (validation := results.validation):
        return
    lead = "How well the model agrees with the data that it was fitted to. A p-value below 0.05 is evidence against it."
    if judged := validation["judgement"]["risks"]:
        lead += f" With no data, and so judgement alone: {listing(judged)}."
    findings = Table(
        "Findings", [("", "text")], [[finding] for finding in (*validation["verdict"], *validation["notes"])]
    )
    parts = [findings, *_marginals(results, validation), *_pairs(results, validation), *_copulas(validation)]
    yield Chapter("Validation", lead, [*parts, *_erlang(results, validation), *_parameter_risk(results, validation)])


def _panels(
    results: Results,
    title: str,
    draw: evidence.Panel,
    entries: Sequence[tuple[Sequence[str], Json]],
    most: int = _MOST_PANELS,
) -> Iterator[Plot]:
    """Those whose risks need the most capital, where there are too many to draw."""
    capital = results.summary["standalone"]["by_risk"]
    chosen = sorted(entries, key=lambda entry: -min(abs(capital.get(risk) or 0) for risk in entry[0]))[:most]
    if chosen:
        note = f"{len(chosen)} of {len(entries)} are shown, for the largest risks." if len(entries) > most else ""
        yield Plot(title, partial(evidence.panels, draw=draw, entries=chosen), note, evidence.height_for(len(chosen)))


def _p_value(tests: Json | None, name: str) -> float | None:
    value: float | None = ((tests or {}).get(name) or {}).get("p_value")
    return value


def _marginals(results: Results, validation: Json) -> Iterator[Table | Plot]:
    marginals = validation["marginals"]
    yield from _panels(
        results, "QQ plots", evidence.quantiles, [([r], m["qq"]) for r, m in marginals.items() if m["qq"]], 9
    )
    extremes = [(side, key) for side in ("lower", "upper") for key in ("fitted", "observed")]
    yield Table(
        "Marginals",
        [
            ("Risk", "text"),
            ("Family", "text"),
            ("Effective size", "count"),
            ("KS p-value", "decimal"),
            ("AD p-value", "decimal"),
            *((name, "number") for name in ("Fitted low", "Lowest seen", "Fitted high", "Highest seen")),
        ],
        [
            [
                *(
                    risk,
                    m["family"],
                    m["effective_observations"],
                    _p_value(m["tests"], "ks"),
                    _p_value(m["tests"], "ad"),
                ),
                *(m["extremes"][side][key] for side, key in extremes),
            ]
            for risk, m in marginals.items()
        ],
        "The fitted low and high are the quantiles at the SCR's level, on each side.",
    )


def _pairs(results: Results, validation: Json) -> Iterator[Table | Plot]:
    pairs = validation["pairs"]
    scatters = [(pair["risks"], pair["scatter"]) for pair in pairs if pair.get("scatter")]
    yield from _panels(results, "Ranks of the data", evidence.ranks, scatters)
    yield from _panels(
        results, "Rolling correlations", evidence.rolling, [(p["risks"], p) for p in pairs if p.get("rolling")]
    )
    tails = [(entry["risks"], entry) for entry in validation["tail_functions"]]
    yield from _panels(results, "Tail functions", evidence.tail_functions, tails)

    def row(pair: Json) -> list[object]:
        model = pair["model"] or {}
        figures = [pair["observations"], pair["pearson"], pair["spearman"], pair["kendall"], model.get("decimal")]
        return [
            " / ".join(pair["risks"]),
            *figures,
            *(model.get("interval") or [None, None]),
            "outside" * bool(model.get("outside")),
        ]

    measures: list[tuple[str, Style]] = [
        (name, "decimal") for name in ("Pearson", "Spearman", "Kendall", "In the model", "Interval from", "to")
    ]
    flagged_first = sorted(pairs, key=lambda pair: not (pair["model"] or {}).get("outside"))
    note = "The 95% interval is the data's, on the scale of the model's matrix."
    yield Table(
        "Correlations",
        [("Pair", "text"), ("Rows", "count"), *measures, ("", "text")],
        list(map(row, flagged_first)),
        note,
    )


def _copulas(validation: Json) -> Iterator[Table]:
    yield Table(
        "Candidate copulas",
        [
            ("Copula", "text"),
            ("Parameters", "count"),
            ("Log-likelihood", "decimal"),
            ("AIC", "decimal"),
            ("BIC", "decimal"),
            ("", "text"),
        ],
        [
            [
                name,
                c["free_parameters"],
                c["loglik"],
                c["aic"],
                c["bic"],
                "preferred" if name == validation["preferred"] else c.get("reason") or "",
            ]
            for name, c in validation["candidates"].items()
        ],
    )
    chances: list[tuple[str, Style]] = [("p-value", "decimal"), ("By bootstrap", "decimal")]
    yield Table(
        "Likelihood-ratio tests",
        [("Simpler", "text"), ("Richer", "text"), ("Statistic", "number"), *chances],
        [
            [*(test[key] for key in ("simple", "rich", "statistic", "p_value")), test.get("bootstrap_p_value")]
            for test in validation["likelihood_ratios"]
        ],
    )
    fits = dict(validation["goodness_of_fit"])
    if own := (validation["model"] or {}).get("goodness_of_fit"):
        fits["the model as it stands"] = own
    yield Table(
        "Goodness of fit: bootstrap p-values",
        [("Copula", "text"), *((name, "decimal") for name in _TESTS.values())],
        [[family, *(_p_value(tests, name) for name in _TESTS)] for family, tests in fits.items()],
    )


def _erlang(results: Results, validation: Json) -> Iterator[Table]:
    if not (erlang := validation["erlang"]):
        return
    checks = dict(erlang["marginals"])
    for name, submodel in erlang["submodels"].items():
        checks |= {**submodel["marginals"], f"{name}: the sum": submodel["sum"]}
    tests: list[tuple[str, Style]] = [(name, "decimal") for name in ("Chi-square", "KS", "AD")]
    yield Table(
        "Erlang mixtures: p-values, and errors of the first five moments",
        [("Risk", "text"), *tests, *((f"Moment {order}", "percent") for order in range(1, 6))],
        [
            [
                name,
                *(_p_value(check, test) for test in ("chi_square", "ks", "ad")),
                *(m["error"] for m in check["moments"]),
            ]
            for name, check in checks.items()
        ],
    )
    comparisons = {name: submodel["comparison"] for name, submodel in erlang["submodels"].items()}
    yield Table(
        results.labelled("The SCR under the mixture, and under a copula fitted to the same data"),
        [("Submodel", "text"), ("Mixture", "amount"), ("Copula model", "amount"), ("Its copula", "text")],
        [
            [name, c["mixture"]["scr"], c["copula"]["scr"], c["copula"]["family"]]
            for name, c in comparisons.items()
            if c
        ],
    )


def _parameter_risk(results: Results, validation: Json) -> Iterator[Table]:
    if (risk := validation["parameter_risk"]) and risk["interval"]:
        figures: list[tuple[str, float | None, Style]] = [
            ("SCR", risk["scr"], "amount"),
            ("95% interval, from", risk["interval"][0], "amount"),
            ("to", risk["interval"][1], "amount"),
            ("Standard deviation from the parameters", risk["standard_deviation"], "error"),
            ("Standard error from simulation", risk["simulation_error"], "error"),
        ]
        yield figure_list(results.labelled("Parameter risk"), figures)
