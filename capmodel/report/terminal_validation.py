"""A validation on the terminal: a few tables, and the verdict."""

from collections.abc import Iterator

from rich.console import Group, RenderableType

from capmodel.numerics import Json
from capmodel.report import text
from capmodel.report.layout import line, table
from capmodel.report.terminal_erlang import erlang_view

_MOST_ROWS = 10
_TESTS = {
    name: name.removeprefix("copula_").upper()
    for name in ("ad0", "ad1", "ad2", "ks1", "ks2", "copula_cvm", "copula_ks")
}


def validation_view(found: Json) -> RenderableType:
    parts: list[RenderableType] = [line(f"{found['name']}: validation, seed {found['seed']}", "bold")]
    for section in (_candidates, _pairs, _marginals, _erlang, _parameter_risk):
        if shown := list(section(found)):
            parts += ["", *shown]
    for heading, key in (("Verdict", "verdict"), ("Notes", "notes")):
        if found[key]:
            parts += ["", line(heading, "bold"), *(line(f"- {sentence}") for sentence in found[key])]
    return Group(*parts)


def _p(test: Json | None) -> str:
    value = test["p_value"] if test else None
    return "<0.001" if value is not None and value < 0.001 else text.amount(value, 3)


def _interval(ends: list[float] | None) -> str:
    return " to ".join(text.amount(end, 2) for end in ends) if ends else text.UNDEFINED


def _rest(count: int, what: str) -> list[RenderableType]:
    return [line(f"and {count - _MOST_ROWS:,} more {what}, in validation.json")] * (count > _MOST_ROWS)


def _candidates(found: Json) -> Iterator[RenderableType]:
    if not (sample := found["sample"]):
        return
    fitted = sorted(
        (item for item in found["candidates"].items() if item[1]["aic"] is not None), key=lambda i: i[1]["aic"]
    )
    rows = (
        [name, str(one["free_parameters"]), *(text.amount(one[key], 1) for key in ("loglik", "aic", "bic"))]
        for name, one in fitted
    )
    yield line(f"Copulas fitted to {sample['observations']:,} rows of {len(sample['risks'])} risks")
    yield table(["Family", "parameters", "log-likelihood", "AIC", "BIC"], rows)
    for test in found["likelihood_ratios"]:
        edge = ", on a boundary" if test["boundary"] else ""
        edge += f"; allowing for ties, p {test['bootstrap_p_value']:.3f}" if "bootstrap_p_value" in test else ""
        yield line(f"{test['simple']} within {test['rich']}: deviance {test['statistic']:.2f}, p {_p(test)}{edge}")
    tested = {**found["goodness_of_fit"], "the model": found["model"]["goodness_of_fit"]}
    if cells := [[name, *(_p(tests[key]) for key in _TESTS)] for name, tests in tested.items() if tests]:
        yield from ("", table(["Fit: p-values", *_TESTS.values()], cells))


def _pairs(found: Json) -> Iterator[RenderableType]:
    def cells(pair: Json) -> list[str]:
        model, intervals = pair["model"] or {}, pair["intervals"]
        return [
            "/".join(pair["risks"]),
            f"{pair['observations']:,}",
            *(text.amount(pair[measure], 2) for measure in ("pearson", "spearman", "kendall")),
            _interval(intervals and intervals["kendall"]["bootstrap"]),
            text.amount(model.get("kendall"), 2) + (" !" if model.get("outside") else "  "),
        ]

    if pairs := sorted(found["pairs"], key=lambda pair: not (pair["model"] or {}).get("outside")):
        headers = ["Pair", "rows", "Pearson", "Spearman", "Kendall", "its 95% interval", "model's"]
        yield from (table(headers, map(cells, pairs[:_MOST_ROWS])), *_rest(len(pairs), "pairs"))


def _marginals(found: Json) -> Iterator[RenderableType]:
    def cells(name: str, entry: Json) -> list[str]:
        ends = (text.number(end[key], 3) for end in entry["extremes"].values() for key in ("fitted", "observed"))
        return [name, *(_p((entry["tests"] or {}).get(test)) for test in ("ks", "ad")), *ends]

    marginals = sorted(
        found["marginals"].items(), key=lambda item: item[1]["tests"]["ad"]["p_value"] if item[1]["tests"] else 2
    )
    if marginals:
        low, high = (text.level(end["level"]) for end in marginals[0][1]["extremes"].values())
        headers = ["Marginal", "KS p", "AD p", f"fitted {low}", "lowest", f"fitted {high}", "highest"]
        yield table(headers, (cells(*item) for item in marginals[:_MOST_ROWS]))
        yield from _rest(len(marginals), "risks")


def _erlang(found: Json) -> Iterator[RenderableType]:
    if found["erlang"]:
        yield erlang_view(found["erlang"])


def _parameter_risk(found: Json) -> Iterator[RenderableType]:
    if risk := found["parameter_risk"]:
        decimals = text.decimals_for(risk["scr"])
        scr, low, high, spread, error = (
            text.amount(value, decimals)
            for value in (risk["scr"], *risk["interval"], risk["standard_deviation"], risk["simulation_error"])
        )
        yield line(f"Parameter risk: SCR {scr}, 95% interval {low} to {high}, from {risk['replicates']:,} refits")
        yield line(f"  standard deviation {spread}; simulation error {error} on {risk['scenarios']:,} scenarios")
