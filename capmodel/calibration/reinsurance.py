"""Fitting the sources of claims and events, and checking the treaties over them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError

from capmodel.calibration.marginals.risks import category_path
from capmodel.calibration.names import check_names
from capmodel.calibration.options import Resolver
from capmodel.calibration.submodels import FittedSubmodel, fit_submodel, independence_warning, with_inputs
from capmodel.data.periods import Period
from capmodel.errors import InputError, Problems, listing, under, unknown
from capmodel.notices import about, warn
from capmodel.reinsurance.programme import Programme
from capmodel.reinsurance.treaty import Treaty, premium_name
from capmodel.reinsurance.types import TREATY_TYPES
from capmodel.spec.families import FamilySpec
from capmodel.spec.reader import Spec
from capmodel.submodels.base import SUBMODELS, SubmodelFit


def sources_in(spec: Spec) -> dict[str, FamilySpec]:
    """The submodels that give single claims or events."""
    return {name: part for name, part in spec.submodels.items() if part and SUBMODELS[part.family].gives_occurrences}


def fit_sources(spec: Spec, resolver: Resolver, problems: Problems) -> dict[str, FittedSubmodel]:
    """Those that can be fitted. The others' faults go to `problems`."""
    fitted, catalogues = {}, dict[str, dict[str, FamilySpec]]()
    for name, part in sources_in(spec).items():
        with problems.gather("submodels", name), about(f"submodels.{name}"):
            if "base" in part.common:
                raise InputError("at base a source has no claims. Remove the key.", ("base",))
            if "driver" in part.common and (multipliers := sorted({"intensity", "scale"} & part.options.keys())):
                raise InputError(f"would undo the source's tie through `{multipliers[0]}`. Keep one.", ("driver",))
            if "data" in part.options and (horizon := resolver.sources.horizon) != Period(12, "month"):
                warn(f"a table's rates and years are taken as they stand, for the horizon of {horizon}. Check them.")
            if "same_years_as" in SUBMODELS[part.family].options:
                catalogues.setdefault(_first_table(name, spec), {})[name] = part
            else:
                at_zero = replace(part, common={**part.common, "base": 0.0})
                fitted[name] = fit_submodel(name, at_zero, resolver, among=len(spec.submodels))
    for first, tables in catalogues.items():
        with problems.gather():
            in_order = dict(sorted(tables.items(), key=lambda item: item[0] != first))
            fitted |= _fit_catalogue(
                in_order, resolver, alone=not resolver.risks and len(tables) == len(spec.submodels)
            )
    return fitted


def _first_table(name: str, spec: Spec) -> str:
    """The end of the chain of `same_years_as`."""
    chain = [name]
    while (part := spec.submodels[chain[-1]]) and (other := part.options.get("same_years_as")):
        tables = [key for key, each in spec.submodels.items() if not each or each.family == part.family]
        if other not in tables:
            raise InputError(unknown("year table", other, set(tables) - {name}), ("same_years_as",))
        if other in chain:
            message = f"goes round in a circle: {listing([*chain, other])}. Leave it out of one table."
            raise InputError(message, ("same_years_as",))
        chain.append(other)
    return chain[-1]


def _fit_catalogue(tables: Mapping[str, FamilySpec], resolver: Resolver, *, alone: bool) -> dict[str, FittedSubmodel]:
    """Tables that share their years also share any driver."""
    from capmodel.submodels.sources.year_table import YearTable

    drivers = {name: part.common["driver"] for name, part in tables.items() if "driver" in part.common}
    driver, problems, options = next(iter(drivers.values()), None), Problems(), {}
    for name, part in tables.items():
        with problems.gather("submodels", name), about(f"submodels.{name}"):
            with under("driver"):
                check_names([drivers[name]] if name in drivers else [], resolver.risks, "risk")
                if drivers.get(name, driver) != driver:
                    raise InputError(f"cannot differ from that of {next(iter(drivers))}, as they share their years.")
            options[name] = resolver.options(YearTable.options, part.options)
    problems.raise_if_any()
    sources = YearTable.fit_tied(options, drivers)
    if not alone and not driver and not any(source.factors for source in sources.values()):
        warn(f"submodels.{next(iter(tables))}: {independence_warning(YearTable)}")
    return {
        name: FittedSubmodel(
            with_inputs(SubmodelFit(sources[name]), part, options[name]),
            driver,
            dict.fromkeys(sources[name].risks, 0.0),
            category_path(part.common.get("category")),
        )
        for name, part in tables.items()
    }


def treaty_names(spec: Spec) -> list[str]:
    """The names that the treaties give to expressions."""
    return [each for name in spec.treaties for each in (name, premium_name(name))]


def fit_programme(spec: Spec, risks: Collection[str] | None) -> Programme:
    """`risks` is None where an earlier fault leaves them uncertain; `covers` is then not checked."""
    problems, treaties, names = Problems(), {}, treaty_names(spec)
    outputs = {name: SUBMODELS[part.family].outputs(name, part.options) for name, part in sources_in(spec).items()}
    for name, part in spec.treaties.items():
        with problems.gather("treaties", name), about(f"treaties.{name}"):
            for own in (name, premium_name(name)):
                if own in (risks or ()) or own in spec.variables or names.count(own) > 1 or "`" in own:
                    raise InputError(f"gives the name {own!r}, which is taken or cannot be written. Choose another.")
            if part is not None and risks is not None:
                treaties[name] = _treaty(part, risks, outputs, [other for other in spec.treaties if other != name])
    for name, treaty in treaties.items():
        for other in treaty.net_of:
            if other in treaties and (outside := [r for r in treaties[other].covers if r not in treaty.covers]):
                cause = (
                    f"{other} also covers {listing(outside)}, so its recoveries on this treaty's risks are not defined."
                )
                problems.add(f"{cause} Add that to `covers`, or split {other} in two.", "treaties", name, "net_of")
    programme = Programme(treaties)
    try:
        programme.order  # noqa: B018
    except CycleError as error:
        message = f"goes round in a circle: {listing(reversed(error.args[1]))}. Remove one."
        problems.add(message, "treaties", error.args[1][0], "net_of")
    problems.raise_if_any()
    return programme if len(treaties) == len(spec.treaties) else Programme()  # the spec's reader has said why


def _treaty(
    part: FamilySpec, risks: Collection[str], outputs: Mapping[str, Sequence[str]], others: list[str]
) -> Treaty:
    """`covers` may name a source, for all its risks."""
    stated = part.common
    covers = tuple(
        risk for name in stated["covers"] for risk in ([name] if name in risks else outputs.get(name, [name]))
    )
    bare = Treaty(
        type=part.family,
        covers=covers,
        net_of=tuple(stated.get("net_of", ())),
        share=stated.get("share", 1.0),
        premium=stated.get("premium", 0.0),
    )
    for key, names, known, what in (("covers", covers, risks, "risk"), ("net_of", bare.net_of, others, "other treaty")):
        with under(key):
            check_names(names, known, what)
            if repeated := [name for name in names if names.count(name) > 1]:
                raise InputError(f"has {repeated[0]} twice. Remove one.")
    treaty = TREATY_TYPES[part.family].with_terms(bare, part.options)
    with_occurrences = {risk for own in outputs.values() for risk in own}
    if treaty.per_occurrence and (totals := [risk for risk in covers if risk not in with_occurrences]):
        raise InputError(
            f"this treaty acts on each claim or event, but {listing(totals)} has only a year's total. Model that as "
            "claims, an event_table or a year_table, or use a stop_loss, or a quota_share with no event_limit.",
            ("covers",),
        )
    return treaty
