"""A reference for treaties: a loop over one year's occurrences, from the spec's own keys."""

import math
from collections import Counter
from graphlib import TopologicalSorter


def one_year(treaties, occurrences, others=None):
    """Each treaty's recoveries and premium, by name.

    `occurrences` are mappings from risk to loss, in order of time. `others` are the totals of risks that have none.
    """
    order = list(TopologicalSorter({name: t.get("net_of", []) for name, t in treaties.items()}).static_order())
    used, paid = Counter(), Counter()
    for losses in [*occurrences, others or {}]:
        recovered = {}
        for name in order:
            terms = treaties[name]
            seen = sum(losses.get(risk, 0) for risk in terms["covers"])
            seen -= sum(recovered[other] for other in terms.get("net_of", []))
            limit = math.inf if terms.get("limit") == "unlimited" else terms.get("limit")
            if terms["type"] == "xl":
                used[name] += min(max(seen - terms["attachment"], 0), limit)
                cover = (terms.get("reinstatements", math.inf) + 1) * limit
                so_far = min(max(used[name] - terms.get("aggregate_deductible", 0), 0), cover)
            elif terms["type"] == "quota_share":
                so_far = paid[name] + min(seen, terms.get("event_limit", math.inf))
            else:
                used[name] += seen
                so_far = min(max(used[name] - terms["attachment"], 0), limit)
            recovered[name], paid[name] = terms.get("share", 1) * (so_far - paid[name]), so_far
    found = {}
    for name, terms in treaties.items():
        rates, limit = terms.get("reinstatement_rates", []), terms.get("limit")
        reinstated = sum(rate * min(max(paid[name] - k * limit, 0), limit) / limit for k, rate in enumerate(rates))
        found[name] = terms.get("share", 1) * paid[name]
        found[f"{name}_premium"] = terms.get("premium", 0) * (1 + reinstated)
    return found


def years_of(model, draws, values, count):
    """The occurrences of a block's first `count` years, as `one_year` takes them. No source may have a driver."""
    years = [{} for _ in range(count)]
    for source in model.sources.values():
        found = source.occurrences(source.years(draws, values)[:count])
        for year, time, losses in zip(found.owners, found.times, found.losses.T.tolist(), strict=True):
            years[year].setdefault((time, source.stream), {}).update(zip(source.risks, losses, strict=True))
    return [[year[key] for key in sorted(year)] for year in years]
