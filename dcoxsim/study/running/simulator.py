"""Between a scenario and the kernel: drawing its data, and fitting a run of replicates."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from dcoxsim.compiler.lanes import WIDTH, aligned_zeros, padded
from dcoxsim.model.baselines import CODES
from dcoxsim.model.sample import Sample, empty_sample, mask_of, model_positions, parameter_count
from dcoxsim.model.intervals.significance import boundary_p_value, ratio_p_value
from dcoxsim.model.search.workspace import new_workspace
from dcoxsim.study.design import TEST_PREFIX, Covariate, FitSpec, Protocol, Scenario, digest
from dcoxsim.study.generation import draw
from dcoxsim.compiler import random
from dcoxsim.study.running.replicates import VALUES, Analysis, Outcomes, simulate
from dcoxsim.study.store.parts import Block

Array = NDArray[np.float64]


class Generator:
    """Draws any replicate of one scenario. Covariates stand in the order of their names, not the grid's."""

    def __init__(self, scenario: Scenario, theta: float | None, seed: int) -> None:
        covariates = sorted(scenario.covariates, key=lambda covariate: covariate.name)
        self.scenario, self.names = scenario, [covariate.name for covariate in covariates]
        n, clusters = scenario.n, scenario.clusters
        self.sample: Sample = empty_sample(scenario.baseline, n, clusters, len(covariates))
        self.sample.bounds[1:] = (
            np.cumsum(scenario.sizes) if scenario.sizes else np.arange(1, clusters + 1) * n // clusters
        )
        settings = np.zeros((len(covariates), 2))
        for column, covariate in enumerate(covariates):
            target = self.sample.covariates if covariate.dist == "observed" else settings
            target[column, : len(covariate.settings)] = covariate.settings
        effects = [term.get(name, 0.0) for term in (scenario.scale, scenario.shape) for name in self.names]
        streams = [*draw.STREAMS, *(f"covariate {name}" for name in self.names)]
        self.recipe = draw.Recipe(
            rows=n,
            theta=np.array([math.log(scenario.a), math.log(scenario.b), *effects, scenario.sigma2]),
            frailty=draw.FRAILTIES.index(scenario.frailty),
            size_cv=scenario.cluster_cv,
            censoring_limit=theta or math.inf,
            follow_up=scenario.follow_up,
            distributions=np.array([draw.DISTRIBUTIONS.index(each.dist) for each in covariates], dtype=np.int64),
            settings=settings,
            shared=np.array([covariate.level == "cluster" for covariate in covariates], dtype=bool),
            keys=np.array([random.stream_key(seed, scenario.id, stream) for stream in streams]),
            generator=random.new_generator(),
            by_cluster=aligned_zeros(padded(clusters) + WIDTH),
        )

    def columns(self, replicate: int) -> dict[str, NDArray[np.float64 | np.int64]]:
        sample, n = self.sample, self.scenario.n
        draw.draw(self.recipe, sample, replicate)
        times = aligned_zeros(padded(n))
        draw.read_times(sample, times)
        columns: dict[str, NDArray[np.float64 | np.int64]] = {
            "time": times[:n],
            "event": sample.event[:n].astype(np.int64),
            "cluster": np.repeat(np.arange(1, len(sample.bounds)), np.diff(sample.bounds)),
        }
        for covariate in self.scenario.covariates:
            values = sample.covariates[self.names.index(covariate.name), :n]
            columns[covariate.name] = values.astype(np.int64 if covariate.dist == "bernoulli" else np.float64)
        return columns


class Simulator:
    """Generates and fits replicates of one scenario, in memory that it allocates once."""

    def __init__(self, scenario: Scenario, theta: float | None, fit: FitSpec, protocol: Protocol) -> None:
        self.generator = Generator(scenario, theta, protocol.seed)
        self.fitted = self.generator.sample.but(baseline=CODES[fit.baseline or scenario.baseline])
        self.work = new_workspace(self.fitted)
        names = self.generator.names
        scale, shape = ([names.index(name) for name in term] for term in fit.terms(scenario))
        positions = model_positions(len(names), scale, shape, fit.frailty)
        truth = fit.truth(scenario)
        true_theta = np.full(parameter_count(len(names)), np.nan)
        true_theta[positions] = list(truth.values())
        true_theta[:2] = np.log(true_theta[:2])

        null_models = {}
        if "no_frailty" in protocol.tests and fit.frailty:
            null_models["no_frailty"] = model_positions(len(names), scale, shape, False)
        if "proportional_hazards" in protocol.tests and shape:
            null_models["proportional_hazards"] = model_positions(len(names), scale, [], fit.frailty)
        masks = [mask_of(len(names), model) for model in null_models.values()]
        self.parameters = [*truth, *(TEST_PREFIX + test for test in null_models)]
        self.shape_terms = len(shape)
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
        _leave_log_scale(values)
        for index, parameter in enumerate(self.parameters):
            ratio = values["estimate"][:, index]
            if parameter == TEST_PREFIX + "no_frailty":
                ratio[:] = boundary_p_value(ratio)
            elif parameter == TEST_PREFIX + "proportional_hazards":
                ratio[:] = ratio_p_value(ratio, self.shape_terms)
        values |= {"loglik": outcomes.loglik, "events": outcomes.events}
        return Block(self.parameters, np.arange(first, first + count), outcomes.status, values)


def _leave_log_scale(values: dict[str, Array]) -> None:
    """The kernel has log a and log b in the first two places."""
    with np.errstate(over="ignore", invalid="ignore"):
        for name in ("estimate", "se_lower", "se_upper", "profile_lower", "profile_upper"):
            values[name][:, :2] = np.exp(values[name][:, :2])
        values["se"][:, :2] *= values["estimate"][:, :2]


@functools.cache
def generator_fingerprint() -> str:
    """Changes when any random stream does. These probes are part of the results format."""
    covariates = (
        Covariate("x", "bernoulli", (0.3,)),
        Covariate("y", "normal", (1.0, 2.0)),
        Covariate("z", "uniform", (-1.0, 1.0), "cluster"),
    )
    sums = []
    for baseline, frailty, variance in (
        ("weibull", "gamma", 0.5),
        ("gompertz", "gamma", 2.0),
        ("weibull", "lognormal", 1.0),
        ("gompertz", "inverse_gaussian", 1.0),
    ):
        effects = {"x": 0.5, "y": 0.1, "z": -0.2}
        probe = Scenario(baseline, 1.0, 1.5, 50, 9, 0.4, variance, covariates, effects, effects, frailty, 3.0, 0.5)
        sums += [f"{column.sum():.5e}" for column in Generator(probe, 4.0, 1).columns(7).values()]
    return digest(sums, 12)
