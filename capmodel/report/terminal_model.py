"""A fitted model on the terminal: what came from data, over what period and on how many observations."""

from rich.console import Group, RenderableType

from capmodel.errors import listing
from capmodel.numerics import Json
from capmodel.report import text
from capmodel.report.layout import line, table

_MOST_ROWS = 20


def parameters_text(parameters: Json) -> str:
    def shown(value: object) -> str:
        if isinstance(value, dict):
            return f"({parameters_text(value)})"
        if isinstance(value, list):
            return f"[{listing(map(shown, value), 6)}]"
        return text.number(value) if isinstance(value, float) else str(value)

    return listing((f"{name} {shown(value)}" for name, value in parameters.items()), 8)


def period_text(entry: Json) -> str:
    return f"{entry['from']} to {entry['to']}" if "from" in entry else ""


def evidence_text(marginal: Json) -> str:
    if "data" not in marginal:
        return "; ".join(f"{part['family']}: {evidence_text(part)}" for part in marginal.get("parts", ())) or "stated"
    data, count, effective = marginal["data"], marginal["observations"], marginal["effective_observations"]
    notes = [f"{count:,} observations" if effective == count else f"{count:,} overlapping, worth {effective:,.0f}"]
    notes += [
        f"{marginal[key]:,} {what}"
        for key, what in (("observations_in_tail", "in the tail"), ("censored", "censored"))
        if marginal.get(key)
    ]
    notes += [f"{data['missing']:,} missing"] * bool(data["missing"])
    return ", ".join(filter(None, [*notes, period_text(data)]))


def model_view(model: Json) -> RenderableType:
    marginals = sorted(model["marginals"].items(), key=lambda item: "data" not in item[1])
    rows = (
        [risk, m["family"], parameters_text(m["parameters"]), evidence_text(m)] for risk, m in marginals[:_MOST_ROWS]
    )
    parts: list[RenderableType] = [line(model["name"], "bold")]
    if marginals:
        parts.append(
            table(["Risk ", "Family ", "Parameters ", "Fitted on"], ([f"{c} " for c in row] for row in rows), 4)
        )
    if len(marginals) > _MOST_ROWS:
        parts.append(line(f"and {len(marginals) - _MOST_ROWS} more risks"))
    for risk, marginal in marginals:
        if choices := marginal.get("candidates"):
            cells = (
                [name, text.amount(c.get("loglik"), 2), text.amount(c.get("aic"), 2)] for name, c in choices.items()
            )
            parts += ["", table([f"Candidates for {risk}", "log-likelihood", "AIC"], cells)]
    parts += [line(_submodel_text(name, entry)) for name, entry in model["submodels"].items()]
    if len(marginals) > 1:
        parts += ["", *map(line, _dependence_lines(model["copula"], model["correlation"]))]
    return Group(*parts)


def _submodel_text(name: str, entry: Json) -> str:
    described = f"Submodel {name}: {entry['model']}, giving {listing(entry['risks'])}"
    if entry.get("loglik") is None:
        return described
    scores = f"log-likelihood {entry['loglik']:,.2f}, BIC {entry['bic']:,.2f}"
    return f"{described}; {scores}, on {entry['observations']:,} rows"


def _dependence_lines(copula: Json, correlation: Json | None) -> list[str]:
    lines = [f"Copula: {', '.join(filter(None, [copula['family'], parameters_text(copula['parameters'])]))}"]
    if copula.get("loglik") is not None:
        rows = ", ".join(filter(None, [f"{copula['observations']:,} common rows", period_text(copula)]))
        lines.append(f"  log-likelihood {copula['loglik']:,.2f}, AIC {copula['aic']:,.2f}, on {rows}")
    return lines + (_correlation_lines(correlation) if correlation and "repair" in correlation else [])


def _correlation_lines(correlation: Json) -> list[str]:
    position, estimated = {risk: index for index, risk in enumerate(correlation["risks"])}, correlation["estimated"]
    counts = {
        "estimated": len(estimated),
        "matched to the tails": len(correlation.get("tail_match", ())) + len(correlation.get("conditional", ())),
        "by default": correlation["defaulted_pairs"],
    }
    counts = {"stated": len(position) * (len(position) - 1) // 2 - sum(counts.values()), **counts}
    lines = ["Correlations: " + ", ".join(f"{count:,} {source}" for source, count in counts.items() if count)]
    if correlation.get("margin"):
        lines.append(f"  with a margin: {parameters_text(correlation['margin'])}")
    for pair in estimated[:_MOST_ROWS]:
        i, j = (position[risk] for risk in pair["risks"])
        rows = ", ".join(filter(None, [f"{pair['observations']:,} rows", period_text(pair)]))
        lines.append(
            f"  {'/'.join(pair['risks'])} {correlation['matrix'][i][j]:.3f}, by {correlation['estimate']} on {rows}"
        )
    if len(estimated) > _MOST_ROWS:
        lines.append(f"  and {len(estimated) - _MOST_ROWS:,} more pairs, in model.json")
    return lines


def repair_view(figures: Json) -> RenderableType:
    least = f"smallest eigenvalue {figures['min_eigenvalue_before']:.4g}"
    if not figures["largest_moves"]:
        return line(f"The matrix is valid ({least}). Nothing moved.")
    moves = (
        [
            "/".join(move["risks"]),
            *(f"{x:.4f}" for x in (move["before"], move["after"], move["after"] - move["before"])),
        ]
        for move in figures["largest_moves"]
    )
    heading = f"Repaired: {least}, distance {figures['distance']:.6g}, largest change {figures['max_change']:.4g}"
    return Group(line(heading), table(["Moved most", "before", "after", "change"], moves))
