"""The spec again, as each of its `sensitivities` changes it."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from capmodel import notices, progress
from capmodel.calibration.calibrate import calibrate
from capmodel.errors import InputError, Problem, format_key
from capmodel.model import Model
from capmodel.spec.overrides import Override
from capmodel.spec.reader import Spec

Reread = Callable[[Sequence[Override]], Spec]  # the same spec, with these overrides as well
_FILE_KEY = re.compile(r"(^|\.)file$|^(extends|risk_table|treaty_table)\b")
_EXTENSION = re.compile(r"\.[A-Za-z]\w*(:\w+)?$")


def fit_sensitivities(spec: Spec, model: Model, reread: Reread, *, only_for_files: bool = False) -> dict[str, Model]:
    """Each sensitivity's model. An `InputError` lists the faults of all of them.

    With `only_for_files`, each is read, but only those that name a file are fitted: that is how the file is found.
    """
    models, problems = {}, list[Problem]()
    with progress.task("Fitting sensitivities", len(spec.settings.sensitivities)) as advance:
        for name, changes in spec.settings.sensitivities.items():
            try:
                changed = _changed(reread, [Override(key, value) for key, value in changes.items()])
                if not only_for_files or _names_file(changes):
                    with notices.collected() as warnings:
                        models[name] = calibrate(changed).model
                    for message in warnings:
                        if message not in model.warnings:
                            notices.warn(f"sensitivities.{name}: {message}")
            except InputError as error:
                problems += (_placed(spec, name, problem) for problem in error.problems)
            advance(1)
    if problems:
        raise InputError(problems)
    return models


def _changed(reread: Reread, overrides: list[Override]) -> Spec:
    for override in overrides:
        if override.steps[0] in ("simulation", "sensitivities"):
            raise override.error("a sensitivity uses the run's own scenarios. For this, make a second run.")
    spec = reread(overrides)
    if spec.problems:
        raise InputError(spec.problems)
    return spec


def _names_file(value: Any) -> bool:
    if isinstance(value, dict):
        return any(_FILE_KEY.search(key) or _names_file(item) for key, item in value.items())
    if isinstance(value, list):
        return any(map(_names_file, value))
    return isinstance(value, str) and bool(_EXTENSION.search(value))


def _placed(spec: Spec, name: str, problem: Problem) -> Problem:
    """At the sensitivity's own line. A fault in a data file keeps its own place too."""
    in_data = problem.file and problem.file != "override" and not problem.file.startswith(spec.document.file)
    message = str(problem) if in_data else ": ".join(filter(None, (format_key(problem.key), problem.message)))
    return spec.document.locate(Problem(message, ("sensitivities", name)))
