"""The spec's `checks`. A figure that is undefined fails its gate."""

from collections.abc import Iterable

from capmodel.model import Model
from capmodel.numerics import Json


def at_most(name: str, limit: float | None, what: str, value: float | None) -> list[Json]:
    """The gate's record, or nothing where the spec sets no limit."""
    if limit is None:
        return []
    return [
        {"name": name, "what": what, "value": value, "limit": limit, "passed": value is not None and value <= limit}
    ]


def at_least(name: str, limit: float | None, what: str, value: float | None) -> list[Json]:
    gates = at_most(name, limit, what, value)
    return [{**gate, "passed": value is not None and value >= gate["limit"]} for gate in gates]


def failed(gates: Iterable[Json]) -> list[Json]:
    return [gate for gate in gates if not gate["passed"]]


def model_gates(model: Model) -> list[Json]:
    """Those that need no simulation."""
    change = model.evidence.correlation.repair.max_change if model.evidence.correlation else 0.0
    checks = model.settings.checks
    gates = at_most("max_repair", checks.max_repair, "the largest change of a correlation", change)
    for name, proxy in model.evidence.proxies.items():
        what = f"the largest out-of-sample error of the proxy {name}"
        gates += at_most("max_proxy_error", checks.max_proxy_error, what, proxy.validation.max_error)
    return gates
