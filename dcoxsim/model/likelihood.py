"""The marginal log-likelihood, ℓ = Σ d·log h + Σ_clusters f(S, D, s), and its first two derivatives.

`loglik` keeps each row's exponentials, and `differentiate` goes on from them, so a line search wastes nothing.
With w and v for the posterior mean and variance of a cluster's frailty, and S' for the gradient of its S:

    gradient      Σ d·(log h)' − Σ w·S'
    information   Σ (w·H'' − d·(log h)'')  −  Σ v·S'S'ᵀ
    with s        Σ (∂w/∂s)·S'

A row depends on theta through α = log a, η = β'x and ζ = log b + γ'z alone. So the sums over rows are a few
weights per row, multiplied by 1, by a covariate, or by a pair of covariates.
"""

import math

import numpy as np

from dcoxsim.compiler.arrays import Integers, Matrix, Reals
from dcoxsim.compiler.elementary import exp
from dcoxsim.compiler.jit import inlined, kernel
from dcoxsim.compiler.lanes import WIDTH, Lanes, aligned_zeros, gather, largest, load, splat, store, total
from dcoxsim.compiler.records import Record
from dcoxsim.compiler.sums import dot_between, fill_from, sum_between
from dcoxsim.model import baselines
from dcoxsim.model.clusters import members, rows_in_block, sum_by_cluster
from dcoxsim.model.frailty_calls import Posterior, law_differentiate, law_loglik
from dcoxsim.model.sample import (
    EVENT_SUM,
    LOG_A,
    LOG_B,
    SCALE,
    Sample,
    cluster_count,
    parameter_count,
    row_count,
)

_BLOCK = 256  # rows, or clusters, whose weights stay in the first-level cache together
_H, _KEPT_1, _KEPT_2 = range(3)
_H_A, _H_Z, _SCORE_Z, _AE, _AZ, _EE, _EZ, _ZZ, _FRAILTY = range(9)  # A, E and Z stand for α, η and ζ
VALUE_PASSES, DERIVATIVE_PASSES = range(2)


class Evaluation(Record):
    """The likelihood's working memory, and its derivatives at the latest point."""

    rows: Matrix  # (3, rows)
    weights: Matrix  # (9, block)
    exposures: Reals  # (clusters,) S
    posterior: Posterior
    slopes: Matrix  # (P − 1, clusters) S' times the shrinkage
    weighted_slopes: Reals  # (block,) one row of those, times the posterior's weights
    gradient: Reals  # (P,)
    information: Matrix  # (P, P) minus the Hessian
    passes: Integers  # (2,) counts, for the benchmark


def new_evaluation(sample: Sample) -> Evaluation:
    """Working memory for samples of this size."""
    size, clusters = parameter_count(len(sample.covariates)), len(sample.cluster_sign)
    return Evaluation(
        rows=aligned_zeros(3, len(sample.clock)),
        weights=aligned_zeros(9, _BLOCK + WIDTH),
        exposures=aligned_zeros(clusters),
        posterior=Posterior(
            means=aligned_zeros(clusters),
            shrinkages=aligned_zeros(clusters),
            weights=aligned_zeros(clusters),
            mean_slopes=aligned_zeros(clusters),
        ),
        slopes=aligned_zeros(size - 1, clusters),
        weighted_slopes=aligned_zeros(_BLOCK + WIDTH),
        gradient=np.zeros(size),
        information=np.zeros((size, size)),
        passes=np.zeros(2, dtype=np.int64),
    )


@inlined
def predictors(covariates: Matrix, row: int, theta: Reals) -> tuple[Lanes, Lanes]:
    """η and ζ."""
    columns = len(covariates)
    eta, zeta = splat(0.0), splat(theta[LOG_B])
    for column in range(columns):
        x = load(covariates, (column, row))
        eta += theta[SCALE + column] * x
        zeta += theta[SCALE + columns + column] * x
    return eta, zeta


@kernel
def loglik(sample: Sample, state: Evaluation, theta: Reals) -> float:
    """ℓ at theta, or −inf where it cannot be computed."""
    state.passes[VALUE_PASSES] += 1
    log_hazards, rows = 0.0, row_count(sample)
    for begin in range(0, rows, _BLOCK):
        log_hazards += _set_hazards(sample, state, theta, begin, min(begin + _BLOCK, rows))
    fill_from(state.rows[_H], rows, rows + 1, 0.0)
    for row in sample.starts:
        state.rows[_H, row] *= -1.0
    sum_by_cluster(sample.bounds, sample.small, state.rows[_H], state.exposures)
    if len(sample.starts) > 0:
        for cluster in range(cluster_count(sample)):
            if state.exposures[cluster] < 0.0:  # H(t) − H(start) was lost to rounding
                return -math.inf
    value = log_hazards + law_loglik(sample.law.loglik, sample, state.exposures, theta[-1])
    return value if math.isfinite(value) else -math.inf


@kernel
def _set_hazards(sample: Sample, state: Evaluation, theta: Reals, begin: int, end: int) -> float:
    """Set a block's H and kept terms, and return its Σ d·log h. Short loops keep their constants in registers."""
    rows, log_a = state.rows, theta[LOG_A]
    for row in range(begin, end, WIDTH):
        eta, zeta = predictors(sample.covariates, row, theta)
        store(rows, (_H, row), eta)
        store(rows, (_KEPT_1, row), zeta)
    for row in range(begin, end, WIDTH):
        store(rows, (_KEPT_2, row), exp(load(rows, (_KEPT_1, row))))
    log_hazards = splat(0.0)
    for row in range(begin, end, WIDTH):
        eta, zeta, k = load(rows, (_H, row)), load(rows, (_KEPT_1, row)), load(rows, (_KEPT_2, row))
        cumulative, log_h, kept_1, kept_2 = baselines.hazards(
            sample.baseline, load(sample.clock, row), log_a, eta, zeta, k
        )
        log_hazards += load(sample.event, row) * log_h
        store(rows, (_H, row), cumulative)
        store(rows, (_KEPT_1, row), kept_1)
        store(rows, (_KEPT_2, row), kept_2)
    return float(total(log_hazards))


@kernel
def differentiate(sample: Sample, state: Evaluation, theta: Reals) -> None:
    """Set the gradient and information at the theta that `loglik` was last given."""
    state.passes[DERIVATIVE_PASSES] += 1
    size, s = len(theta), theta[-1]
    for i in range(size):
        state.gradient[i] = 0.0
        for j in range(size):
            state.information[i, j] = 0.0
    for i in range(size - 1):
        fill_from(state.slopes[i], 0, cluster_count(sample), 0.0)
    state.gradient[-1], state.information[-1, -1] = law_differentiate(
        sample.law.differentiate, sample, state.exposures, s, state.posterior
    )
    cluster = 0
    for begin in range(0, row_count(sample), _BLOCK):
        count = min(_BLOCK, row_count(sample) - begin)
        _set_frailties(sample, state, begin, count, cluster)
        _weigh_rows(sample, state, begin, count)
        _add_covariate_moments(sample, state, begin, count)
        if sample.small.are_in_use:
            cluster = _add_slopes_of_small_clusters(sample, state, begin, count, cluster)
        else:
            cluster = _add_slopes(sample, state, begin, count, cluster)
    for begin in range(0, cluster_count(sample), _BLOCK):
        _add_cluster_terms(state, s, begin, min(begin + _BLOCK, cluster_count(sample)))
    for column in range(len(sample.covariates)):
        state.gradient[SCALE + column] += sample.event_moments[EVENT_SUM, column]
    for i in range(size):
        for j in range(i):
            state.information[i, j] = state.information[j, i]


@kernel
def _set_frailties(sample: Sample, state: Evaluation, begin: int, count: int, cluster: int) -> None:
    """Give a block's rows their cluster's w."""
    if sample.small.are_in_use:
        for offset in range(0, count, WIDTH):
            clusters = load(sample.small.cluster_of_row, begin + offset)
            store(state.weights, (_FRAILTY, offset), gather(state.posterior.means, clusters))
        return
    while cluster < cluster_count(sample) and sample.bounds[cluster] < begin + count:
        low, high = max(sample.bounds[cluster] - begin, 0), min(sample.bounds[cluster + 1] - begin, count)
        fill_from(state.weights[_FRAILTY], low, high, state.posterior.means[cluster])
        cluster += 1


@kernel
def _weigh_rows(sample: Sample, state: Evaluation, begin: int, count: int) -> None:
    """Set a block's weights, and add the sums that need no covariate. Only the upper triangle is filled."""
    score_a = score_z = sum_aa = sum_az = sum_zz = splat(0.0)
    for offset in range(0, count, WIDTH):
        row = begin + offset
        cumulative, event = load(state.rows, (_H, row)), load(sample.event, row)
        kept_1, kept_2 = load(state.rows, (_KEPT_1, row)), load(state.rows, (_KEPT_2, row))
        by_a, by_z, by_aa, by_az, by_zz = baselines.cumulative_derivatives(sample.baseline, kept_1, kept_2)
        log_h_a, log_h_z, log_h_az, log_h_zz = baselines.log_hazard_derivatives(sample.baseline, kept_1, kept_2)
        expected = load(state.weights, (_FRAILTY, offset)) * cumulative
        weight_az = expected * by_az - event * log_h_az
        weight_zz = expected * by_zz - event * log_h_zz
        store(state.weights, (_H_A, offset), cumulative * by_a)
        store(state.weights, (_H_Z, offset), cumulative * by_z)
        store(state.weights, (_SCORE_Z, offset), event * log_h_z)
        store(state.weights, (_AE, offset), expected * by_a)
        store(state.weights, (_AZ, offset), weight_az)
        store(state.weights, (_EE, offset), expected)
        store(state.weights, (_EZ, offset), expected * by_z)
        store(state.weights, (_ZZ, offset), weight_zz)
        score_a += event * log_h_a
        score_z += event * log_h_z
        sum_aa += expected * by_aa
        sum_az += weight_az
        sum_zz += weight_zz
    state.gradient[LOG_A] += total(score_a)
    state.gradient[LOG_B] += total(score_z)
    state.information[LOG_A, LOG_A] += total(sum_aa)
    state.information[LOG_A, LOG_B] += total(sum_az)
    state.information[LOG_B, LOG_B] += total(sum_zz)


@kernel
def _add_covariate_moments(sample: Sample, state: Evaluation, begin: int, count: int) -> None:
    """Add the weights times each covariate, and times each pair of covariates."""
    columns, weights, information = len(sample.covariates), state.weights, state.information
    for i in range(columns):
        beta, gamma = SCALE + i, SCALE + columns + i
        score_z = ae = az = ez = zz = splat(0.0)
        for offset in range(0, count, WIDTH):
            x = load(sample.covariates, (i, begin + offset))
            score_z += x * load(weights, (_SCORE_Z, offset))
            ae += x * load(weights, (_AE, offset))
            az += x * load(weights, (_AZ, offset))
            ez += x * load(weights, (_EZ, offset))
            zz += x * load(weights, (_ZZ, offset))
        state.gradient[gamma] += total(score_z)
        information[LOG_A, beta] += total(ae)
        information[LOG_A, gamma] += total(az)
        information[LOG_B, beta] += total(ez)
        information[LOG_B, gamma] += total(zz)
        for j in range(i, columns):
            ee = ez = zz = splat(0.0)
            for offset in range(0, count, WIDTH):
                pair = load(sample.covariates, (i, begin + offset)) * load(sample.covariates, (j, begin + offset))
                ee += pair * load(weights, (_EE, offset))
                ez += pair * load(weights, (_EZ, offset))
                zz += pair * load(weights, (_ZZ, offset))
            information[beta, SCALE + j] += total(ee)
            information[gamma, SCALE + columns + j] += total(zz)
            information[beta, SCALE + columns + j] += total(ez)
            information[SCALE + j, gamma] = information[beta, SCALE + columns + j]


@inlined
def _add_slopes_by_row(sample: Sample, state: Evaluation, begin: int, low: int, high: int, cluster: int) -> None:
    """For a few rows, summing across lanes costs more than it saves."""
    columns, weights, slopes = len(sample.covariates), state.weights, state.slopes
    by_a = by_b = 0.0
    for offset in range(np.uint64(low), np.uint64(high)):
        by_a += weights[_H_A, offset]
        by_b += weights[_H_Z, offset]
    slopes[LOG_A, cluster] += by_a
    slopes[LOG_B, cluster] += by_b
    for column in range(columns):
        by_beta = by_gamma = 0.0
        x, cumulative = sample.covariates[column, begin:], state.rows[_H, begin:]
        for offset in range(np.uint64(low), np.uint64(high)):
            by_beta += x[offset] * cumulative[offset]
            by_gamma += x[offset] * weights[_H_Z, offset]
        slopes[SCALE + column, cluster] += by_beta
        slopes[SCALE + columns + column, cluster] += by_gamma


@kernel
def _add_slopes(sample: Sample, state: Evaluation, begin: int, count: int, cluster: int) -> int:
    """Add a block's part of S' for the clusters from `cluster` on. Returns the first that is not complete."""
    columns = len(sample.covariates)
    cumulative, by_a, by_z = state.rows[_H, begin:], state.weights[_H_A], state.weights[_H_Z]
    while cluster < cluster_count(sample) and sample.bounds[cluster] < begin + count:
        low, high = max(sample.bounds[cluster] - begin, 0), min(sample.bounds[cluster + 1] - begin, count)
        if high - low < 2 * WIDTH:
            _add_slopes_by_row(sample, state, begin, low, high, cluster)
        else:
            state.slopes[LOG_A, cluster] += sum_between(by_a, low, high)
            state.slopes[LOG_B, cluster] += sum_between(by_z, low, high)
            for column in range(columns):
                x = sample.covariates[column, begin:]
                state.slopes[SCALE + column, cluster] += dot_between(cumulative, x, low, high)
                state.slopes[SCALE + columns + column, cluster] += dot_between(by_z, x, low, high)
        if sample.bounds[cluster + 1] > begin + count:
            break
        cluster += 1
    return cluster


@kernel
def _add_slopes_of_small_clusters(sample: Sample, state: Evaluation, begin: int, count: int, cluster: int) -> int:
    """As `_add_slopes`, for eight clusters at a time. Returns the first of the eight that are not all complete."""
    columns, slopes, clusters = len(sample.covariates), state.slopes, cluster_count(sample)
    while cluster < clusters:
        low, high = rows_in_block(sample.small, cluster, begin, count)
        for member in range(int(largest(high - low))):
            rows = low + member
            cumulative, by_z = members(state.rows[_H, begin:], rows, high), members(state.weights[_H_Z], rows, high)
            _add_lanes(slopes, LOG_A, cluster, members(state.weights[_H_A], rows, high))
            _add_lanes(slopes, LOG_B, cluster, by_z)
            for column in range(columns):
                x = members(sample.covariates[column, begin:], rows, high)
                _add_lanes(slopes, SCALE + column, cluster, x * cumulative)
                _add_lanes(slopes, SCALE + columns + column, cluster, x * by_z)
        if sample.small.edges[cluster + WIDTH] > begin + count:
            break
        cluster += WIDTH
    return cluster


@inlined
def _add_lanes(matrix: Matrix, row: int, column: int, values: Lanes) -> None:
    store(matrix, (row, column), load(matrix, (row, column)) + values)


@kernel
def _add_cluster_terms(state: Evaluation, s: float, begin: int, end: int) -> None:
    """Add the terms in S' of a block of clusters."""
    last = len(state.gradient) - 1
    slopes, weighted, posterior = state.slopes, state.weighted_slopes, state.posterior
    for i in range(last):
        for cluster in range(begin, end, WIDTH):
            store(slopes, (i, cluster), load(slopes, (i, cluster)) * load(posterior.shrinkages, cluster))
    for i in range(last):
        state.information[i, last] += dot_between(slopes[i], posterior.mean_slopes, begin, end)
        for cluster in range(begin, end, WIDTH):
            store(weighted, cluster - begin, load(posterior.weights, cluster) * load(slopes, (i, cluster)))
        state.gradient[i] -= sum_between(weighted, 0, end - begin)
        for j in range(i, last):
            state.information[i, j] -= s * dot_between(weighted, slopes[j, begin:], 0, end - begin)
