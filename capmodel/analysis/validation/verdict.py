"""The findings, in a few sentences."""

import math
from collections.abc import Iterable, Iterator

from capmodel.analysis.validation.context import SIGNIFICANCE
from capmodel.analysis.validation.copulas.statistics import FIVE, ON_THE_COPULA
from capmodel.analysis.validation.pairs.evidence import flagged
from capmodel.errors import listing
from capmodel.numerics import Json

_MOST_NAMED = 6
_WORRYING_SERIAL_CORRELATION = 0.3


def verdict(found: Json) -> list[str]:
    lines = [*_copula(found), *_pairs(found["pairs"]), *_marginals(found["marginals"])]
    judgement = found["judgement"]
    if judgement["risks"]:
        lines.append(f"Judgement, with no data to test it: {listing(judgement['risks'])}.")
    if judgement["pairs"]:
        lines.append(f"Judgement, with no common data: the dependence of {judgement['pairs']:,} pair(s).")
    return lines


def rejections(tests: Json, names: Iterable[str]) -> list[str]:
    return [name for name in names if tests.get(name) and tests[name]["p_value"] <= SIGNIFICANCE]


def _copula(found: Json) -> Iterator[str]:
    if best := found["preferred"]:
        own, table = found["model"]["family"], found["candidates"]
        line = f"AIC prefers {best}" + (
            "" if found["preferred_by_bic"] == best else f", and BIC {found['preferred_by_bic']}"
        )
        if own == best:
            yield f"{line}. The model's family is {own}."
        elif table.get(own, {}).get("aic") is not None:
            yield f"{line}. The model's family, {own}, is {table[own]['aic'] - table[best]['aic']:.1f} behind on AIC."
        else:
            yield f"{line}. The model's family, {own}, is not among those compared."
    if found["model"] and (tests := found["model"]["goodness_of_fit"]):
        run = [name for name in (*FIVE, *ON_THE_COPULA) if tests[name]]
        if 1 / (1 + tests["replicates"]) > SIGNIFICANCE:
            yield f"The model's copula had {tests['replicates']} replicates, too few for any test to reject it."
        elif against := rejections(tests, run):
            yield f"The model's copula is rejected at 5% by {len(against)} of {len(run)} tests: {listing(against)}."
        else:
            yield f"None of {len(run)} tests rejects the model's copula at 5%."


def _named(what: str, pairs: list[Json], among: int) -> Iterator[str]:
    if pairs:
        chance = f" Chance alone would flag about {SIGNIFICANCE * among:,.0f}." if SIGNIFICANCE * among >= 1 else ""
        names = listing(("/".join(pair["risks"]) for pair in pairs), _MOST_NAMED)
        yield f"{what} for {len(pairs):,} of {among:,} pair(s): {names}.{chance}"


def _pairs(pairs: list[Json]) -> Iterator[str]:
    judged = [pair for pair in pairs if pair["model"] and pair["model"]["outside"] is not None]
    outside = [pair for pair in judged if flagged(pair)]
    yield from _named("The model's correlation lies outside the data's 95% interval", outside, len(judged))
    if judged and not outside:
        yield f"The model's correlation lies inside the data's 95% interval for all {len(judged):,} pair(s) tested."
    tailed = [pair for pair in pairs if pair["asymmetry"]]
    yield from _named("The two tails differ", [pair for pair in tailed if pair["asymmetry"]["differs"]], len(tailed))
    if moving := [
        pair for pair in pairs if pair.get("rolling") and not pair["rolling"]["spearman"]["common_bootstrap"]
    ]:
        names = listing(("/".join(pair["risks"]) for pair in moving), _MOST_NAMED)
        yield f"No one Spearman correlation suits every rolling window of {names}."


def _marginals(marginals: Json) -> Iterator[str]:
    tested = {name: entry["tests"] for name, entry in marginals.items() if entry["tests"]}
    tested = {name: tests for name, tests in tested.items() if 1 / (1 + tests["replicates"]) <= SIGNIFICANCE}
    if against := [name for name, tests in tested.items() if rejections(tests, ("ks", "ad"))]:
        yield f"KS or AD rejects at 5% the marginals of {len(against)} of {len(tested)} risk(s): {listing(against)}."
    elif tested:
        yield f"Neither KS nor AD rejects any of the {len(tested)} marginal(s) tested."
    surprises = [
        f"{name} ({end['observed']:.4g})"
        for name, entry in marginals.items()
        for end in entry["extremes"].values()
        if end["return_period"] * SIGNIFICANCE / 2 > entry["observations"]
    ]
    if surprises:
        yield f"The marginal gives so long a history under a 2.5% chance of the worst value seen: {listing(surprises)}."
    serial = [
        name
        for name, entry in marginals.items()
        if abs(entry["serial_correlation"] or 0)
        > max(_WORRYING_SERIAL_CORRELATION, 3 / math.sqrt(entry["observations"]))
    ]
    if serial:
        yield f"Neighbouring rows are correlated for {listing(serial)}, so the tests overstate the evidence."
