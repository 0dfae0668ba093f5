"""Calling the user's functions before any work is saved, so that a broken one stops the run with its traceback."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from dcoxsim.errors import InputError, WorkError, choices
from dcoxsim.progress import log
from dcoxsim.study.design import FitSpec, Scenario, Study
from dcoxsim.study.generation.user_data import UserGenerator, described
from dcoxsim.study.plugins import user_traceback
from dcoxsim.study.running.simulator import Functions
from dcoxsim.study.running.user_fits import UserSimulator

Result = TypeVar("Result")
_TRIES = 10


def describe_generated(scenario: Scenario, study: Study, functions: Functions) -> Scenario:
    """A scenario of the user's generator, with the covariates and the truths that it returns."""
    generator = UserGenerator(scenario, functions[scenario.generator or ""], study.protocol.seed)

    def attempt(replicate: int) -> Scenario:
        return described(scenario, generator.frame(replicate))

    seen = _first_success(
        [partial(attempt, replicate) for replicate in range(_TRIES)], f"The generator {scenario.generator}"
    )
    names, own_fits = seen.term_names, [fit for fit in study.fits.values() if not fit.function]
    for name in (name for fit in own_fits for name in (*(fit.scale or seen.scale), *(fit.shape or seen.shape))):
        if not any(each.expanded(name) for each in (names, *(other.term_names for other in study.scenarios.values()))):
            raise InputError(
                f"{name} is to be fitted, but {scenario.generator} does not return it. {choices(name, names.owners)}"
            )
    for estimand in study.protocol.estimands if own_fits else ():
        if fault := names.fault_in(estimand.at | (estimand.versus or {})):
            raise InputError(f"In the estimand {estimand.name}, with the data of {scenario.generator}: {fault}")
    return seen


def try_estimators(
    fits: Iterable[FitSpec],
    scenarios: Sequence[Scenario],
    thetas: Mapping[str, float | None],
    study: Study,
    functions: Functions,
) -> None:
    """Raise WorkError for an estimator that fails on the first replicates, taken from all over the grid."""

    def attempt(fit: FitSpec, number: int) -> dict[str, list[float]]:
        scenario = scenarios[number * len(scenarios) // _TRIES]
        simulator = UserSimulator(scenario, thetas[scenario.id], fit, study.protocol, functions)
        return simulator.estimate(simulator.generator.frame(number), number)

    callers_state = np.random.get_state()
    try:
        for fit in fits:
            attempts = [partial(attempt, fit, number) for number in range(_TRIES)]
            _warn_of_unknown_terms(_first_success(attempts, f"The estimator {fit.function}"), fit, scenarios)
    finally:
        np.random.set_state(callers_state)


def _warn_of_unknown_terms(names: Iterable[str], fit: FitSpec, scenarios: Sequence[Scenario]) -> None:
    covariates = sorted({each.name for scenario in scenarios for each in scenario.covariates})
    for name in names:
        role, _, term = name.partition(".")
        if role in ("scale", "shape") and not any(re.match(rf"{re.escape(each)}\b", term) for each in covariates):
            log.warning(
                "The estimator %s returns %s, but the data have no such covariate, so it gets no bias or coverage. %s",
                fit.function,
                name,
                choices(term, covariates),
            )


def _first_success(attempts: Sequence[Callable[[], Result]], subject: str) -> Result:
    errors = []
    for attempt in attempts:
        try:
            return attempt()
        except (Exception, SystemExit) as error:
            errors.append(error)
    raise WorkError(
        f"{subject} failed on each of the first {len(errors)} replicates, so nothing was run. The first failure:\n"
        + user_traceback(errors[0])
    ) from errors[0]
