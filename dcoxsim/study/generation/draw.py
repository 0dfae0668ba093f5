"""Generating one replicate's data, straight into a `Sample`."""

import math

from dcoxsim.compiler import random
from dcoxsim.compiler.elementary import exp, log
from dcoxsim.compiler.jit import inlined, kernel
from dcoxsim.compiler.lanes import WIDTH, load, splat, store, where
from dcoxsim.compiler.records import Flags, Integers, Matrix, Reals, Record, WordMatrix
from dcoxsim.compiler.sums import fill_from, sum_between
from dcoxsim.model import baselines
from dcoxsim.model.frailty_calls import law_draw
from dcoxsim.model.likelihood import predictors
from dcoxsim.model.sample import LOG_A, Sample, cluster_count

DISTRIBUTIONS = ("bernoulli", "normal", "uniform", "observed")
STREAMS = ("sizes", "frailty", "times")  # then one for each covariate
_BERNOULLI, _NORMAL, _UNIFORM, _OBSERVED = range(len(DISTRIBUTIONS))
_SIZES, _FRAILTY, _TIMES, _COVARIATES = range(len(STREAMS) + 1)
_LEAST_VARIANCE = 1e-12  # below it a frailty is 1 to six digits, and the gamma sampler's test is mere rounding


class Recipe(Record):
    """A scenario as the kernel takes it. Equal or listed cluster sizes and observed covariates are in the sample."""

    rows: int
    theta: Reals  # (P,) the truth
    law: int  # the address of the frailty law's `draw`
    size_cv: float  # 0 where the sizes are fixed
    censoring_limit: float  # θ; inf for no random censoring
    follow_up: float  # inf for no end
    distributions: Integers  # (K,)
    settings: Matrix  # (K, 2) p and 0, mean and sd, or low and high
    shared: Flags  # (K,) one value for a whole cluster
    keys: WordMatrix  # (streams, 3)
    generator: WordMatrix  # working memory, like the next
    by_cluster: Reals  # (clusters,)


@kernel
def draw(recipe: Recipe, sample: Sample, replicate: int) -> None:
    """Fill the sample with the data of this replicate."""
    if recipe.size_cv > 0.0:
        random.seed(recipe.generator, recipe.keys[_SIZES], replicate)
        _draw_sizes(recipe, sample)
    for column in range(len(sample.covariates)):
        random.seed(recipe.generator, recipe.keys[_COVARIATES + column], replicate)
        shared = recipe.shared[column]
        values = recipe.by_cluster if shared else sample.covariates[column]
        _draw_covariate(recipe, column, values, cluster_count(sample) if shared else recipe.rows)
        if shared:
            _give_to_members(sample, values, sample.covariates[column])
    random.seed(recipe.generator, recipe.keys[_FRAILTY], replicate)
    _draw_log_frailties(recipe, cluster_count(sample))
    _give_to_members(sample, recipe.by_cluster, sample.clock)
    random.seed(recipe.generator, recipe.keys[_TIMES], replicate)
    _draw_times(recipe, sample)


@inlined
def _draw_sizes(recipe: Recipe, sample: Sample) -> None:
    """Each cluster gets one member, and the others are shared out in proportion to gamma weights."""
    clusters = cluster_count(sample)
    spare = recipe.rows - clusters
    variance = max((recipe.size_cv * recipe.rows / max(spare, 1)) ** 2, _LEAST_VARIANCE)
    for cluster in range(0, clusters, WIDTH):
        store(recipe.by_cluster, cluster, exp(random.log_gamma(recipe.generator, variance)) + 1e-300)
    whole, so_far = sum_between(recipe.by_cluster, 0, clusters), 0.0
    for cluster in range(clusters):
        so_far += recipe.by_cluster[cluster]
        sample.bounds[cluster + 1] = cluster + 1 + int(spare * so_far / whole + 0.5)


@inlined
def _draw_covariate(recipe: Recipe, column: int, values: Reals, count: int) -> None:
    distribution, first, second = (
        recipe.distributions[column],
        recipe.settings[column, 0],
        recipe.settings[column, 1],
    )
    if distribution == _NORMAL:
        for row in range(0, count, 2 * WIDTH):
            one, other = random.normal_pair(recipe.generator)
            store(values, row, first + second * one)
            store(values, row + WIDTH, first + second * other)
    elif distribution != _OBSERVED:
        for row in range(0, count, WIDTH):
            u = random.uniform(recipe.generator)
            store(
                values,
                row,
                where(u < first, 1.0, 0.0) if distribution == _BERNOULLI else first + (second - first) * u,
            )


@inlined
def _draw_log_frailties(recipe: Recipe, clusters: int) -> None:
    variance = recipe.theta[-1]
    if variance < _LEAST_VARIANCE:
        fill_from(recipe.by_cluster, 0, clusters, 0.0)
    else:
        law_draw(recipe.law, recipe.generator, variance, recipe.by_cluster, clusters)


@inlined
def _give_to_members(sample: Sample, by_cluster: Reals, by_row: Reals) -> None:
    for cluster in range(cluster_count(sample)):
        fill_from(by_row, sample.bounds[cluster], sample.bounds[cluster + 1], by_cluster[cluster])


@inlined
def _draw_times(recipe: Recipe, sample: Sample) -> None:
    """The event comes when Z·H(t) reaches a unit exponential. The clock holds log Z at first."""
    censored = min(recipe.censoring_limit, recipe.follow_up) < math.inf
    for row in range(0, recipe.rows, WIDTH):
        log_exponential = log(-log(random.uniform(recipe.generator)))
        store(sample.clock, row, log_exponential - load(sample.clock, row))
    for row in range(0, recipe.rows, WIDTH):
        eta, zeta = predictors(sample.covariates, row, recipe.theta)
        clock = baselines.clock_at(sample.baseline, load(sample.clock, row), recipe.theta[LOG_A], eta, zeta)
        end = splat(math.inf)
        if censored:
            dropout = recipe.censoring_limit * random.uniform(recipe.generator)
            end = baselines.clock_of(sample.baseline, where(dropout < recipe.follow_up, dropout, recipe.follow_up))
        store(sample.event, row, where(clock <= end, 1.0, 0.0))
        store(sample.clock, row, where(clock <= end, clock, end))


@kernel
def read_times(sample: Sample, times: Reals) -> None:
    """The sample's clock, as times."""
    for row in range(0, sample.bounds[-1], WIDTH):
        store(times, row, baselines.time_of(sample.baseline, load(sample.clock, row)))
