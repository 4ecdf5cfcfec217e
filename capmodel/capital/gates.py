"""The spec's `checks`. A figure that is undefined fails its gate."""

from capmodel.model import Model
from capmodel.results.capital import Gate


def at_most(name: str, limit: float | None, what: str, value: float) -> list[Gate]:
    """The gate's verdict, or nothing where the spec sets no limit."""
    return [] if limit is None else [Gate(name=name, what=what, value=value, limit=limit, passed=bool(value <= limit))]


def at_least(name: str, limit: float | None, what: str, value: float) -> list[Gate]:
    """As `at_most`."""
    return [] if limit is None else [Gate(name=name, what=what, value=value, limit=limit, passed=bool(value >= limit))]


def model_gates(model: Model) -> list[Gate]:
    """Those that need no simulation."""
    checks, correlation = model.settings.checks, model.evidence.correlation
    change = correlation.repair.max_change if correlation else 0.0
    gates = at_most("max_repair", checks.max_repair, "the largest change of a correlation", change)
    for name, proxy in model.evidence.proxies.items():
        what = f"the largest out-of-sample error of the proxy {name}"
        gates += at_most("max_proxy_error", checks.max_proxy_error, what, proxy.validation.max_error)
    return gates
