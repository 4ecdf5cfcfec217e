"""The summary of a run: the keys of every module in `sections`, in their `ORDER`."""

from capmodel import notices, progress
from capmodel.capital.context import Context
from capmodel.capital.outcomes import Outcomes
from capmodel.numerics import Json
from capmodel.registry import modules_of
from capmodel.version import FORMAT


def summarise(outcomes: Outcomes) -> Json:
    context = Context(outcomes, {"format": FORMAT})
    sections = sorted(modules_of("capmodel.capital.sections"), key=lambda module: module.ORDER)
    with notices.collected(pass_on=True) as warnings, progress.task("Summarising", len(sections)) as advance:
        for message in outcomes.model.warnings:
            notices.warn(message)
        for section in sections:
            context.summary.update(section.figures(context))
            advance(1)
    return {**context.summary, "warnings": warnings}
