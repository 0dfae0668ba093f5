"""Between a fit of a grid and the kernel that generates and fits a run of replicates."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from dcoxsim.compiler.jit import load
from dcoxsim.compiler.records import Integers
from dcoxsim.model.baselines import CODES
from dcoxsim.model.frailties import LAWS, kernels_of
from dcoxsim.model.intervals.significance import boundary_p_value, ratio_p_value
from dcoxsim.model.sample import mask_of, parameter_count
from dcoxsim.model.search.workspace import new_workspace
from dcoxsim.model.specification import Specification
from dcoxsim.study.design import TEST_PREFIX, FitSpec, Protocol, Scenario
from dcoxsim.study.generation.generator import Generator
from dcoxsim.study.running.replicates import VALUES, Analysis, Outcomes, simulate
from dcoxsim.study.store.parts import Block

Array = NDArray[np.float64]


class Simulator:
    """Generates and fits replicates of one scenario, in memory that it allocates once."""

    def __init__(self, scenario: Scenario, theta: float | None, fit: FitSpec, protocol: Protocol) -> None:
        self.generator = Generator(scenario, theta, protocol.seed)
        self.spec = spec = fit.specification(scenario)
        self.fitted = self.generator.sample.but(baseline=CODES[spec.baseline], law=kernels_of(spec.law))
        self.work = new_workspace(self.fitted)
        names = self.generator.names

        def positions_of(model: Specification) -> Integers:
            return model.positions(len(names), [*map(names.index, model.scale)], [*map(names.index, model.shape)])

        positions, truth = positions_of(spec), fit.truth(scenario)
        true_theta = np.full(parameter_count(len(names)), np.nan)
        true_theta[positions] = [np.log(truth[name]) if name in spec.logged else truth[name] for name in spec.names]

        null_models = {}
        if "no_frailty" in protocol.tests and spec.frailty:
            null_models["no_frailty"] = replace(spec, frailty=False)
        if "proportional_hazards" in protocol.tests and spec.shape:
            null_models["proportional_hazards"] = replace(spec, shape=())
        masks = [mask_of(len(names), positions_of(model)) for model in null_models.values()]
        self.parameters = [*spec.names, *(TEST_PREFIX + test for test in null_models)]
        self.analysis = Analysis(
            free=mask_of(len(names), positions),
            positions=positions,
            truth=true_theta,
            covered=np.zeros(len(true_theta)),
            null_models=np.array(masks, dtype=bool).reshape(len(masks), len(true_theta)),
            adjusted=fit.method == "adjusted",
            limits=protocol.profile_limits,
            z=float(special.ndtri((1 + protocol.level) / 2)),
        )

    def run(self, first: int, count: int) -> Block:
        outcomes = Outcomes(
            values=np.full((len(VALUES), count, len(self.parameters)), np.nan),
            status=np.zeros(count, dtype=np.int64),
            loglik=np.full(count, np.nan),
            events=np.zeros(count, dtype=np.int64),
        )
        recipe, drawn = self.generator.recipe, self.generator.sample
        simulate(recipe, drawn, self.fitted, self.work, self.analysis, first, outcomes)
        values = dict(zip(VALUES, outcomes.values, strict=True))
        _leave_log_scale(values, [self.spec.index(name) for name in self.spec.logged])
        for index, parameter in enumerate(self.parameters):
            ratio = values["estimate"][:, index]
            if parameter == TEST_PREFIX + "no_frailty":
                ratio[:] = boundary_p_value(ratio)
            elif parameter == TEST_PREFIX + "proportional_hazards":
                ratio[:] = ratio_p_value(ratio, len(self.spec.shape))
        values |= {"loglik": outcomes.loglik, "events": outcomes.events}
        return Block(self.parameters, np.arange(first, first + count), outcomes.status, values)


def _leave_log_scale(values: dict[str, Array], columns: list[int]) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        for name in ("estimate", "se_lower", "se_upper", "profile_lower", "profile_upper"):
            values[name][:, columns] = np.exp(values[name][:, columns])
        values["se"][:, columns] *= values["estimate"][:, columns]


def load_kernels(scenarios: Iterable[Scenario]) -> None:
    """Compile, or load from disk, all that these scenarios need."""
    load(simulate)
    kernels_of("gamma")
    for law in {scenario.frailty for scenario in scenarios}:
        load(LAWS[law].draw)
