"""The SCR's caveat, for the analyses that start from it."""

from collections.abc import Mapping

from capmodel import notices
from capmodel.capital.sampling.outcomes import Outcomes
from capmodel.capital.scr import Capital
from capmodel.capital.summary.caveats import moment_caveat, tails_of, without_mean
from capmodel.engine import columns


def warn_of_missing_means(outcomes: Outcomes, capitals: Mapping[str, Capital]) -> None:
    """Warn of each capital, by its loss's name, that rests on a mean that does not exist."""
    for name, scr in capitals.items():
        if scr.mean is None and not scr.measure.needs_tail_mean:
            continue
        named = outcomes.model.losses[name]
        if without_mean(scr, tails := tails_of(outcomes.sampled(columns.loss(name)), named, scr)):
            with notices.collected():  # its warning is of the figures in summary.json
                caveat = moment_caveat(named, scr, tails)
            notices.warn(f"caveat on {named.described('the SCR')}, and so on what follows from it: {caveat}")
