"""Lin's checks of the Erlang mixtures, on the terminal."""

from rich.console import Group, RenderableType

from capmodel.errors import listing
from capmodel.numerics import Json
from capmodel.report import text
from capmodel.report.layout import line, table

_TESTS = {"chi_square": "χ² p", "ks": "KS p", "ad": "AD p"}


def erlang_view(checks: Json) -> RenderableType:
    parts: list[RenderableType] = []
    for name, submodel in checks["submodels"].items():
        parts += _checks(f"Erlang mixture {name}", [*submodel["marginals"].items(), ("their sum", submodel["sum"])])
        if comparison := submodel["comparison"]:
            parts += _comparison(comparison)
    if checks["marginals"]:
        parts += _checks("Erlang mixture marginals", list(checks["marginals"].items()))
    return Group(*parts)


def _checks(heading: str, entries: list[tuple[str, Json]]) -> list[RenderableType]:
    rows = (
        [
            name,
            *(text.amount(entry[test]["p_value"], 3) for test in _TESTS),
            *(text.percent(moment["error"], 2) for moment in entry["moments"]),
        ]
        for name, entry in entries
    )
    headers = ["Risk", *_TESTS.values(), *(f"m{order}" for order in range(1, 6))]
    return [line(f"{heading}: tests of fit, and errors of the first five moments", "bold"), table(headers, rows)]


def _comparison(comparison: Json) -> list[RenderableType]:
    mixture, copula = comparison["mixture"], comparison["copula"]
    decimals = text.decimals_for(mixture["scr"])
    other = f"{copula['family']} copula; {listing(dict.fromkeys(copula['marginals'].values()))} marginals"
    rows = (
        [name, text.amount(entry["scr"], decimals), text.number(entry["standard_error"], 2)]
        for name, entry in (("Erlang mixture", mixture), (other, copula))
    )
    return ["", table(["Fitted to the same data", "SCR", "error"], rows)]
