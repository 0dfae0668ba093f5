"""Between a scenario and the kernel that draws its data."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from dcoxsim.compiler import random
from dcoxsim.compiler.jit import address_of
from dcoxsim.compiler.lanes import WIDTH, aligned_zeros, padded
from dcoxsim.model.frailties import LAWS
from dcoxsim.model.sample import LawKernels, Sample, empty_sample
from dcoxsim.study.design import Covariate, Scenario, digest
from dcoxsim.study.generation import draw


class Generator:
    """Draws any replicate of one scenario. Covariates stand in the order of their names, not the grid's."""

    def __init__(self, scenario: Scenario, theta: float | None, seed: int) -> None:
        covariates = sorted(scenario.covariates, key=lambda covariate: covariate.name)
        self.scenario, self.names = scenario, [covariate.name for covariate in covariates]
        n, clusters = scenario.n, scenario.clusters
        self.sample: Sample = empty_sample(scenario.baseline, LawKernels.zeros(0), n, clusters, len(covariates))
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
            law=address_of(LAWS[scenario.frailty].draw),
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
