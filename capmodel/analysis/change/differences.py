"""What differs between two models, as rows of short text."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from capmodel.analysis.change.steps import Transition
from capmodel.model import Model
from capmodel.numerics import Json

_MOST_PAIRS = 50
_LONGEST = 200


def differences(transition: Transition, old_run: Json, new_run: Json) -> list[Json]:
    """Each run has further sections to compare, each a mapping of items."""
    old, new = _sections(transition.old) | old_run, _sections(transition.new) | new_run
    rows: list[Json] = []
    for section in old:
        if section == "copula":
            rows += _correlations(transition)
        for item in old[section] | new[section]:
            before, after = old[section].get(item), new[section].get(item)
            of_common_risk = section not in ("base", "category") or None not in (before, after)
            if before != after and of_common_risk:
                rows.append(_row(section, item, before, after))
    return rows


def _sections(model: Model) -> dict[str, Json]:
    loss, report = model.loss.state(), model.settings.report
    return {
        "marginals": {risk: marginal.state() for risk, marginal in model.marginals.items()},
        "submodels": {
            name: {"model": part.family, "driver": model.drivers.get(name), **part.state()}
            for name, part in model.submodels.items()
        },
        "base": dict(model.bases),
        "category": dict(model.categories),
        "copula": {"copula": model.copula.state()},
        "variables": loss["variables"],
        "loss": loss["components"],
        "total": {"total": loss["total"]},
        "report": {
            "units": model.units,
            "horizon": model.horizon,
            **report.model_dump(include={"level", "basis", "own_funds"}),
        },
    }


def _correlations(transition: Transition) -> Iterator[Json]:
    if (matrices := transition.matrices) is None:
        return
    (old, new), risks = matrices, transition.common
    sizes = np.triu(np.abs(new - old), 1)
    moved = np.argwhere(sizes > 1e-12)
    moved = moved[np.argsort(-sizes[tuple(moved.T)], kind="stable")]
    for i, j in moved[:_MOST_PAIRS]:
        yield _row("correlation", f"{risks[i]}/{risks[j]}", float(old[i, j]), float(new[i, j]))
    if len(moved) > _MOST_PAIRS:
        rest = f"{len(moved) - _MOST_PAIRS:,} more pairs"
        yield _row("correlation", rest, "as they were", f"moved by at most {sizes[tuple(moved[_MOST_PAIRS])]:.3g}")


def _row(section: str, item: str, old: Any, new: Any) -> Json:
    """With as many digits as it takes to tell the two apart."""
    for digits in (4, 8, 17):
        texts = [None if value is None else _text(value, digits) for value in (old, new)]
        if texts[0] != texts[1]:
            break
    if texts[0] and texts[1] and max(map(len, texts)) > _LONGEST:  # type: ignore[arg-type]
        first = next((i for i, (a, b) in enumerate(zip(texts[0], texts[1], strict=False)) if a != b), _LONGEST)
        start = max(first - _LONGEST // 4, 0)
        texts = ["…" * bool(start) + text[start:] for text in (texts[0], texts[1])]
    before, after = (text and text[:_LONGEST] + "…" * (len(text) > _LONGEST) for text in texts)
    return {"section": section, "item": item, "old": before, "new": after}


def _text(value: Any, digits: int) -> str:
    if isinstance(value, float):
        return f"{value:.{max(digits, min(len(f'{abs(value):.0f}'), 15))}g}"
    if isinstance(value, Mapping):
        kind = next((value[key] for key in ("family", "model", "kind") if isinstance(value.get(key), str)), None)
        flat = {**value, **value.get("parameters", {})} if kind else value
        hidden = ("family", "model", "kind", "parameters") if kind else ()
        items = (f"{key} {_text(x, digits)}" for key, x in flat.items() if key not in hidden and x not in (None, {}))
        return f"{kind or ''}({', '.join(items)})"
    if isinstance(value, list | tuple):
        if len(value) > 8:
            return f"[{len(value):,} values, hash {hashlib.sha256(json.dumps(value).encode()).hexdigest()[:8]}]"
        return f"[{', '.join(_text(item, digits) for item in value)}]"
    return " ".join(str(value).split())
