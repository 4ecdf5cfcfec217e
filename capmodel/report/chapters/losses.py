"""The headline, and the distribution of the loss."""

from collections.abc import Iterator
from functools import partial

from capmodel.report import text
from capmodel.report.document import Chapter, Plot, Results, Style, Table, figure_list
from capmodel.report.plots import losses

ORDER = 10


def chapters(results: Results) -> Iterator[Chapter]:
    yield _headline(results)
    yield _distribution(results)


def _headline(results: Results) -> Chapter:
    summary = results.summary
    scr, loss, level = summary["scr"], summary["loss"], summary["level"]
    figures: list[tuple[str, float | None, Style]] = [
        ("SCR", scr["value"], "amount"),
        ("Its standard error", scr["standard_error"], "error"),
        (f"VaR at {text.level(level)}", loss["var"], "amount"),
        (f"TVaR at {text.level(level)}", loss["tvar"], "amount"),
        ("Mean loss", loss["mean"], "amount"),
        ("Standard deviation", loss["sd"], "amount"),
    ]
    if exact := summary.get("exact"):
        figures += [("Exact VaR", exact["var"], "amount"), ("Exact TVaR", exact["tvar"], "amount")]
    if summary["own_funds"] is not None:
        figures += [
            ("Own funds", summary["own_funds"], "amount"),
            ("Solvency ratio", summary["solvency_ratio"], "percent"),
        ]
    gates = [
        [g["what"][0].upper() + g["what"][1:], g["value"], g["limit"], "passed" if g["passed"] else "FAILED"]
        for g in summary["checks"]
    ]
    lead = (
        f"The SCR is the loss over {summary['horizon']} that is exceeded with probability {text.level(1 - level)}, "
        f"or 1 in {1 / (1 - level):,.0f}{', less the mean loss' if summary['basis'] == 'mean' else ''}. "
        f"It is estimated from {summary['scenarios']:,} scenarios. Its interval covers simulation noise alone, "
        "not uncertainty about the model. A loss is positive."
    )
    parts = [
        figure_list(results.labelled("Key figures"), figures),
        Table("Checks", [("Check", "text"), ("Value", "number"), ("Limit", "number"), ("Result", "text")], gates),
        Table("Warnings", [("", "text")], [[warning] for warning in summary["warnings"]]),
    ]
    return Chapter("Summary", lead, parts)


def _distribution(results: Results) -> Chapter:
    summary, axis = results.summary, results.labelled("Loss")
    loss, curves = summary["loss"], summary["curves"]
    marks = {f"Mean {results.amount(loss['mean'])}": loss["mean"], f"VaR {results.amount(loss['var'])}": loss["var"]}
    density = partial(losses.histogram, curve=curves["histogram"], marks=marks, var=loss["var"], x_label=axis)
    point = loss["var"], 1 - summary["level"]
    tail = partial(
        losses.exceedance, curve=curves["exceedance"], point=point, own_funds=summary["own_funds"], x_label=axis
    )
    chance: list[tuple[str, Style]] = [("Probability", "probability"), ("Standard error", "probability")]
    parts: list[Table | Plot] = [
        Plot("Distribution of the loss", density, "The rarest outcomes lie beyond the edges.", half=True),
        Plot("Exceedance curve", tail, half=True),
        Table(
            results.labelled("Percentiles"),
            [("Level", "level"), ("VaR", "amount"), ("TVaR", "amount")],
            [[row["level"], row["var"], row["tvar"]] for row in summary["percentiles"]],
        ),
        Table(
            "Tail probabilities",
            [("Loss above", "amount"), *chance],
            [[row["threshold"], row["probability"], row["standard_error"]] for row in summary["tail_probabilities"]],
        ),
        Table(
            "Events",
            [("Event", "text"), ("Definition", "text"), ("Given", "text"), *chance],
            [
                [name, e["event"], e["given"] or "", e["probability"], e["standard_error"]]
                for name, e in summary["events"].items()
            ],
        ),
    ]
    return Chapter("Loss distribution", "VaR is the loss at a level. TVaR is the mean of the losses beyond it.", parts)
