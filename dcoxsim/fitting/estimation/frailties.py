"""Each cluster's frailty, given its data.

With few clusters the level of the hazard is known far less well than a cluster's own rate, and s is known poorly too.
So the interval averages the posterior over s, weighted by its adjusted profile likelihood, and at each s widens it by
the error in the cluster's expected count S.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from dcoxsim.compiler.records import Matrix, Reals
from dcoxsim.errors import WorkError
from dcoxsim.fitting.estimation.problem import Problem
from dcoxsim.model.intervals.adjusted import adjusted_profile
from dcoxsim.model.likelihood import loglik

_NEGLIGIBLE = 9.0  # a fall in log-likelihood
_MOST_NODES = 60  # on each side
_MOST_MIXED_CLUSTERS = 1000  # with more, s is known well enough for one gamma law to stand for the mixture
_BISECTIONS = 50


@dataclass(frozen=True)
class _Node:
    """The clusters' posteriors at one value of s."""

    log_weight: float
    means: Reals
    relative_variances: Reals


def posterior_means(problem: Problem) -> tuple[Reals, Reals]:
    """At the estimates: each cluster's expected count S, and its mean frailty (1 + s·D)/(1 + s·S)."""
    theta, count = problem.work.estimate.theta, problem.cluster_count
    loglik(problem.sample, problem.work.state, theta)
    expected = problem.work.state.exposures[:count].copy()
    return expected, (1 + theta[-1] * problem.sample.cluster_events[:count]) / (1 + theta[-1] * expected)


def frailty_table(problem: Problem, level: float) -> pd.DataFrame:
    """A row for each cluster. `frailty` takes the estimates as known, but `sd` and the limits do not."""
    cluster = problem.outcome.cluster
    assert cluster is not None
    nodes = [*_nodes(problem, upward=True), *_nodes(problem, upward=False)]
    if not nodes:
        raise WorkError("The frailties' intervals could not be computed. Use fewer terms.")
    weights = special.softmax([node.log_weight for node in nodes])
    means = np.array([node.means for node in nodes])
    relative_variances = np.array([node.relative_variances for node in nodes])
    mean = weights @ means
    variance = weights @ (means**2 * relative_variances + (means - mean) ** 2)
    tails = ((1 - level) / 2, (1 + level) / 2)
    if len(mean) > _MOST_MIXED_CLUSTERS:
        lower, upper = (_gamma_quantile(mean, variance / mean**2, tail) for tail in tails)
    else:
        lower, upper = (_mixture_quantile(weights, means, relative_variances, tail) for tail in tails)
    expected, frailty = posterior_means(problem)
    return pd.DataFrame(
        {
            "cluster": cluster.categories,
            "n": np.bincount(cluster.codes),
            "events": np.bincount(cluster.codes, problem.outcome.event).astype(np.int64),
            "expected": expected,
            "frailty": frailty,
            "sd": np.sqrt(variance),
            "lower": lower,
            "upper": upper,
        }
    )


def _nodes(problem: Problem, *, upward: bool) -> Iterator[_Node]:
    """Even steps in log(s + noise), the scale on which a flat prior gives Student's interval for a normal mean."""
    estimate, count = problem.work.estimate, problem.cluster_count
    noise = count / problem.outcome.event.sum()
    step = min(math.sqrt(estimate.covariance[-1, -1]) / (estimate.theta[-1] + noise), 1.0) / 2
    nearest = int(math.log1p(estimate.theta[-1] / noise) / step)
    positions = range(nearest, nearest + _MOST_NODES) if upward else range(nearest - 1, -1, -1)[:_MOST_NODES]
    theta, held, highest = estimate.theta.copy(), problem.free.copy(), -math.inf
    held[-1] = False
    for position in positions:
        s = theta[-1] = noise * math.expm1((position + 0.5) * step)
        value, _, _, adjustment, _ = adjusted_profile(problem.sample, problem.work, theta, held)
        highest = max(highest, value + adjustment)
        if not value + adjustment > highest - _NEGLIGIBLE:
            return
        events, expected = problem.sample.cluster_events[:count], problem.work.state.exposures[:count]
        slopes = s * problem.work.state.slopes[:-1, :count]  # of log(1 + s·S)
        of_rate = np.sum(slopes * (problem.work.scratch.inverse[:-1, :-1] @ slopes), axis=0)
        own = s / (1 + s * events)
        yield _Node(value + adjustment, (1 + s * events) / (1 + s * expected), own + of_rate + own * of_rate)


def _gamma_quantile(means: Reals, relative_variances: Reals, probability: float) -> Reals:
    return np.asarray(special.gammaincinv(1 / relative_variances, probability) * means * relative_variances)


def _mixture_quantile(weights: Reals, means: Matrix, relative_variances: Matrix, probability: float) -> Reals:
    bounds = np.log(np.maximum(_gamma_quantile(means, relative_variances, probability), 1e-300))
    low, high = bounds.min(axis=0), bounds.max(axis=0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = weights @ special.gammainc(1 / relative_variances, np.exp(middle) / (means * relative_variances))
        low, high = np.where(below < probability, [middle, high], [low, middle])
    return np.asarray(np.exp(high))
