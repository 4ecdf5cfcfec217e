"""Ways to write the same model differently, each with what it should do to the figures."""

import copy
import re
from dataclasses import dataclass, field

from tests.net.specs import Case

SCALES = {  # the parameters that carry a family's units
    "normal": ["mean", "sd"],
    "uniform": ["low", "high"],
    "student_t": ["location", "scale"],
    "gev": ["location", "scale"],
    "gpd": ["beta"],
    "pareto": ["scale"],
    "gamma": ["scale"],
    "weibull": ["scale"],
}


@dataclass
class Rewrite:
    """The new case. Its total is `factor` times the old one plus `shift`, and `names` gives its risks' old names."""

    case: Case
    same_draws: bool
    factor: float = 1.0
    shift: float = 0.0
    names: dict = field(default_factory=dict)


def substituted(text, replacements):
    return re.sub(r"\b[a-z_]\w*\b", lambda word: replacements.get(word[0], word[0]), text)


def substitute(spec, replacements):
    """Replaces names in every expression of the spec."""
    places = [(spec[section], name) for section in ("variables", "loss") for name in spec.get(section, {})]
    holders = [spec.get(section, {}) for section in ("entities", "views", "submodels")] + [spec["report"]["events"]]
    for entry in (entry for holder in holders for entry in holder.values()):
        places += [(entry, key) for key in ("loss", "intensity", "scale", "event", "given")]
    for holder, key in [*places, (spec, "total")]:
        if isinstance(holder.get(key), str):
            holder[key] = substituted(holder[key], replacements)


def keyed_by_name(spec):
    """Whether a risk keeps its draws when others move or come, as docs/guides/precision.md promises."""
    return spec["copula"]["family"] in ("independence", "gaussian", "t") and spec["simulation"]["sampler"] == "random"


def renamed(spec, tables):
    names = {risk: f"{'zyxw'[place]}_risk" for place, risk in enumerate(spec["marginals"])}
    substitute(spec, names)
    spec["marginals"] = {names[risk]: marginal for risk, marginal in spec["marginals"].items()}
    if "correlation" in spec:
        spec["correlation"]["risks"] = [names[risk] for risk in spec["correlation"]["risks"]]
    for submodel in spec.get("submodels", {}).values():
        submodel |= {key: names[submodel[key]] for key in ("driver", "factor") if key in submodel}
    return Rewrite(Case(spec, tables), False, names={new: old for old, new in names.items()})


def reordered(spec, tables):
    for section in ("marginals", "submodels", "loss"):
        if section in spec:
            spec[section] = dict(reversed(spec[section].items()))
    return Rewrite(Case(spec, tables), keyed_by_name(spec))


def split(spec, tables):
    whole = spec["loss"].pop("p")
    substitute(spec, {"p": "(p_1 + p_2)"})
    spec["loss"] |= {"p_1": f"0.25 * ({whole})", "p_2": f"0.75 * ({whole})"}
    return Rewrite(Case(spec, tables), spec["simulation"]["sampler"] != "importance")


def in_other_units(spec, tables):
    """Powers of two round nothing. The risks go one way and the loss the other, to catch absolute tolerances."""
    factor = 2.0 ** (24 if spec["simulation"]["seed"] % 2 else -24)
    scaled = {risk: marginal for risk, marginal in spec["marginals"].items() if marginal["family"] in SCALES}
    for marginal in scaled.values():
        marginal |= {key: marginal[key] / factor for key in [*SCALES[marginal["family"]], "base"] if key in marginal}
    named = [*spec.get("entities", {}).values(), *spec.get("views", {}).values()]
    losses = [*spec["loss"], *spec.get("entities", {}), "loss"]
    substitute(
        spec, {risk: f"({risk} * {factor})" for risk in scaled} | {name: f"({name} / {factor})" for name in losses}
    )
    for holder, key in [
        *((spec["loss"], name) for name in spec["loss"]),
        *((each, "loss") for each in named),
        (spec, "total"),
    ]:
        if key in holder:
            holder[key] = f"{factor} * ({holder[key]})"
    for each in [*named, spec["report"]]:
        each |= {key: each[key] * factor for key in ("own_funds", "ring_fenced", "non_transferable") if key in each}
    spec["report"]["thresholds"] = [threshold * factor for threshold in spec["report"]["thresholds"]]
    return Rewrite(Case(spec, tables), True, factor=factor)


def with_a_constant(spec, tables):
    shift = -4096.0
    substitute(spec, {"loss": f"(loss - {shift})"})
    if "total" in spec or "entities" in spec:
        spec["total"] = f"{spec.get('total') or ' + '.join(spec['entities'])} + {shift}"
    else:
        spec["loss"]["fixed"] = str(shift)
    spec["report"]["thresholds"] = [threshold + shift for threshold in spec["report"]["thresholds"]]
    return Rewrite(Case(spec, tables), spec["simulation"]["sampler"] != "importance", shift=shift)


def with_an_unread_risk(spec, tables):
    spec["marginals"] = {"another": {"family": "pareto", "shape": 0.5, "scale": 1e6, "category": "unread"}} | spec[
        "marginals"
    ]
    if "correlation" in spec:
        spec["correlation"]["default"] = 0
    return Rewrite(Case(spec, tables), keyed_by_name(spec))


REWRITES = [renamed, reordered, split, in_other_units, with_a_constant, with_an_unread_risk]


def rewritten(case, how):
    return how(copy.deepcopy(case.spec), case.tables)
