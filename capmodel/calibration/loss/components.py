"""The components that come from files: polynomial tables, proxies and Python functions."""

from collections.abc import Collection

import numpy as np

from capmodel import limits
from capmodel.calibration.names import check_names
from capmodel.calibration.sources import Sources
from capmodel.data.layout.extent import is_value
from capmodel.data.table import Table
from capmodel.errors import InputError, Problem, listing, under
from capmodel.loss.function import Component
from capmodel.loss.monomials import Monomial, monomial_text, read_monomial
from capmodel.loss.polynomial import Polynomial, Proxy
from capmodel.loss.selection import select_terms
from capmodel.loss.user_code import UserCode, require_permission
from capmodel.notices import warn
from capmodel.numerics import Array
from capmodel.results.evidence import ProxyEvidence, ProxyValidation
from capmodel.spec.loss import PolynomialSpec, ProxySettings, ProxySpec, PythonSpec, TableOrCode
from capmodel.spelling import folded

_FEWEST_RUNS = 4
_MOST_PROBLEMS = 20

Known = Collection[str] | None  # the risks and variables; None where an earlier fault leaves them uncertain


def fit_component(spec: TableOrCode, known: Known, sources: Sources) -> tuple[Component, ProxyEvidence | None]:
    """The component and, for a proxy, the evidence of its fit."""
    if isinstance(spec, PolynomialSpec):
        with under("polynomial"):
            return _polynomial(sources.table(spec.polynomial), known), None
    if isinstance(spec, ProxySpec):
        with under("proxy"):
            return _proxy(spec.proxy, known, sources)
    return _python(spec, known, sources), None


def _polynomial(table: Table, known: Known) -> Polynomial:
    texts, coefficients = table.texts("term"), table.numbers("coefficient").tolist()
    if len(texts) > limits.TERMS:
        raise table.error(f"{len(texts):,} terms are more than the limit of {limits.TERMS:,}. Use fewer.")
    terms: dict[Monomial, float] = {}
    problems: dict[str, Problem] = {}  # by message, so that a name misspelt in a thousand terms is listed once
    rows_of: dict[Monomial, list[int]] = {}
    for row, (text, coefficient) in enumerate(zip(texts, coefficients, strict=True)):
        try:
            term = read_monomial(text)
            check_names(term, term if known is None else known)
        except InputError as error:
            for problem in error.problems:
                problems.setdefault(problem.message, table.error(problem.message, row).problems[0])
            if len(problems) >= _MOST_PROBLEMS:
                break
            continue
        rows_of.setdefault(term, []).append(row)
        terms[term] = terms.get(term, 0.0) + coefficient
    if problems:
        raise InputError(problems.values())
    if repeated := {term: rows for term, rows in rows_of.items() if len(rows) > 1}:
        message = f"{listing(map(monomial_text, repeated))} is listed more than once, and the coefficients are added."
        warn(message + _where_hint(table, repeated.values()))
    return Polynomial({term: coefficient for term, coefficient in terms.items() if coefficient})


def _where_hint(table: Table, repeats: Collection[list[int]]) -> str:
    """Names the column with fewest values that tells a term's rows apart, such as `fund`."""
    others = {
        name: table.texts_at(position)
        for position, name in enumerate(table.names)
        if name and folded(name) not in ("term", "coefficient")
    }
    apart = [name for name, texts in others.items() if any(len({texts[row] for row in rows}) > 1 for rows in repeats)]
    if not apart:
        return ""
    column = min(apart, key=lambda name: len(set(others[name])))
    values = list(dict.fromkeys(filter(None, others[column])))
    return (
        f" The rows differ in column {column!r} ({listing(values, 6)}). If those are separate polynomials, choose one "
        f"with `where: {{{column}: {values[0]}}}`."
    )


def _proxy(spec: ProxySettings, known: Known, sources: Sources) -> tuple[Proxy, ProxyEvidence]:
    table = sources.table(spec)
    target = table.numbers(spec.target)
    names = spec.risks or _columns_to_fit(table, spec.target, known)
    if not names or spec.target in names or len(set(names)) < len(names):
        raise InputError("must list the columns to fit on, each once, and not the target.", ("risks",))
    with under("risks"):
        check_names(names, names if known is None else known)
    runs = {name: table.numbers(name) for name in names}
    if len(target) < _FEWEST_RUNS:
        raise table.error(f"{len(target)} run(s) are too few to fit a proxy. Give at least {_FEWEST_RUNS}.")
    if fixed := [name for name, values in runs.items() if np.ptp(values) == 0]:
        raise table.error(f"{listing(fixed)} is the same in every run, so its effect is unknown. Vary it, or drop it.")
    if tied := _tied(runs):
        warn(
            f"in the fitting runs, {listing(tied)} move together exactly, so the proxy cannot tell their effects "
            "apart. It is wrong wherever the model moves them otherwise. Add runs that vary them separately."
        )
    most = min(spec.max_terms, (len(target) + 1) // 2)
    fit = select_terms(runs, target, spec.max_degree, most, spec.criterion)
    if fit.capped:
        remedy = "Raise `max_terms`, or use `criterion: bic`" if most == spec.max_terms else "Add runs"
        warn(f"the proxy stopped at its limit of {most} terms, while more would still improve it. {remedy}.")
    proxy = Proxy(fit.terms, fit.centres, {name: [float(x.min()), float(x.max())] for name, x in runs.items()})
    method, errors, actual = "leave_one_out", -fit.left_out_residuals, target
    if spec.validation is not None:
        with under("validation"):
            checking = sources.table(spec.validation)
        points, actual = {name: checking.numbers(name) for name in names}, checking.numbers(spec.target)
        method, errors = "file", proxy.evaluate(points) - actual
        if repeats := _repeats(runs, points):
            warn(f"{repeats} of the {len(actual)} validation runs are also fitting runs, so are not out of sample.")
    worst = float(np.abs(errors).max())
    evidence = ProxyEvidence(
        terms={monomial_text(term): value for term, value in proxy.expanded().items()},
        term_count=len(fit.terms),
        criterion=spec.criterion,
        aic=fit.aic,
        runs=len(target),
        rms_error=float(np.sqrt(np.mean(fit.residuals**2))),
        ranges=proxy.ranges,
        validation=ProxyValidation(
            method=method,
            points=len(errors),
            max_error=worst,
            rms_error=float(np.sqrt(np.mean(errors**2))),
            mean_error=float(errors.mean()),
            relative_max_error=worst / float(np.ptp(actual)) if np.ptp(actual) else None,
        ),
    )
    return proxy, evidence


def _columns_to_fit(table: Table, target: str, known: Known) -> list[str]:
    """Every named column of numbers, spelt as the spec spells it. One that is no risk is left to be refused."""
    spelling = {folded(name): name for name in known or ()}
    named = (name for name in table.names if name and folded(name) != folded(target))
    columns = (name for name in named if folded(name) in spelling or is_value(table.texts(name)[0]))
    return [name if name in (known or ()) else spelling.get(folded(name), name) for name in columns]


def _tied(runs: dict[str, Array]) -> list[str]:
    """The columns that are a linear function of the others, but for rounding in the file."""
    sizes, combinations = np.linalg.eigh(np.atleast_2d(np.corrcoef(list(runs.values()))))
    involved = (np.abs(combinations[:, sizes < 1e-7]) > 1e-3).any(axis=1)
    return [name for name, is_tied in zip(runs, involved, strict=True) if is_tied]


def _repeats(runs: dict[str, Array], points: dict[str, Array]) -> int:
    seen = set(zip(*(values.tolist() for values in runs.values()), strict=True))
    return sum(point in seen for point in zip(*(values.tolist() for values in points.values()), strict=True))


def _python(spec: PythonSpec, known: Known, sources: Sources) -> Component:
    file, _, function = spec.python.rpartition(":")
    with under("python"):
        require_permission(file)
        try:
            source = sources.files.read(file).decode("utf-8-sig")
        except UnicodeDecodeError as error:
            raise InputError("this is not UTF-8 text. Save it as UTF-8.", file=file) from error
    if known is None:  # the fit has already failed, and the parameters cannot be told from misspelt names
        return Polynomial({})
    with under("risks"):
        check_names(spec.risks or (), known)
    with under("python"):
        return UserCode.bound(file, function, source, known, spec.risks)
