"""The marginal log-likelihood, ℓ = Σ d·log h + Σ_clusters f(S, D, s), and its first two derivatives.

`loglik` keeps each row's exponentials, and `differentiate` goes on from them, so a line search wastes nothing. In a
long sample they would leave the cache, so there `differentiate` computes them again, a block at a time.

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
from dcoxsim.compiler.elementary import quick_exp
from dcoxsim.compiler.jit import inlined, kernel
from dcoxsim.compiler.lanes import WIDTH, Lanes, aligned_zeros, load, prefetch, splat, store, total
from dcoxsim.compiler.records import Record
from dcoxsim.model import baselines
from dcoxsim.model.frailty_calls import Posterior, law_differentiate, law_loglik
from dcoxsim.model.packing import BLOCK, add_to_sums, block_slots, clear_sums, cluster_values, runs_of, slots_of
from dcoxsim.model.sample import (
    EVENT_SUM,
    LOG_A,
    LOG_B,
    SCALE,
    Sample,
    cluster_count,
    parameter_count,
)

_STRIDE = BLOCK + WIDTH
_LONG = 60_000  # slots
_H, _KEPT_1, _KEPT_2 = range(0, 3 * WIDTH, WIDTH)
_ETA, _ZETA, _K = range(0, 3 * _STRIDE, _STRIDE)
_H_Z, _SCORE_Z, _AE, _AZ, _EE, _EZ, _ZZ = range(0, 7 * _STRIDE, _STRIDE)  # A, E and Z stand for α, η and ζ
VALUE_PASSES, DERIVATIVE_PASSES = range(2)


class Evaluation(Record):
    """The likelihood's working memory, and its derivatives at the latest point."""

    is_long: bool
    rows: Reals  # (3, slots), or (3, block) for a long sample
    predictors: Reals  # (3, block)
    weights: Reals  # (7, block)
    exposures: Reals  # (clusters,) S
    log_hazards: float  # Σ d·log h
    posterior: Posterior
    slopes: Matrix  # (P − 1, clusters) S' times the shrinkage
    weighted_slopes: Reals  # (block,) one row of those, times the posterior's weights
    gradient: Reals  # (P,)
    information: Matrix  # (P, P) minus the Hessian
    passes: Integers  # (2,) counts, for the benchmark


def new_evaluation(sample: Sample) -> Evaluation:
    """Working memory for samples of this size."""
    size, clusters = parameter_count(len(sample.covariates)), len(sample.cluster_sign)
    slots = len(sample.packed.clock)
    return Evaluation(
        is_long=slots > _LONG,
        rows=aligned_zeros(3 * (BLOCK if slots > _LONG else slots)),
        predictors=aligned_zeros(3 * _STRIDE),
        weights=aligned_zeros(7 * _STRIDE),
        exposures=aligned_zeros(clusters),
        log_hazards=0.0,
        posterior=Posterior(
            means=aligned_zeros(clusters),
            shrinkages=aligned_zeros(clusters),
            weights=aligned_zeros(clusters),
            mean_slopes=aligned_zeros(clusters),
        ),
        slopes=aligned_zeros(size - 1, clusters),
        weighted_slopes=aligned_zeros(BLOCK + WIDTH),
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
    clear_sums(sample.packing, state.exposures)
    state.log_hazards = 0.0
    for block in range(sample.packing.block_count):
        state.log_hazards += _set_hazards(sample, state, theta, block)
    if len(sample.row_signs) > 0:
        for cluster in range(cluster_count(sample)):
            if state.exposures[cluster] < 0.0:  # H(t) − H(start) was lost to rounding
                return -math.inf
    return loglik_at_variance(sample, state, theta[-1])


@inlined
def loglik_at_variance(sample: Sample, state: Evaluation, s: float) -> float:
    """ℓ at the last theta with another s, which takes no pass over the rows."""
    value = state.log_hazards + law_loglik(sample.law.loglik, sample, state.exposures, s)
    return value if math.isfinite(value) else -math.inf


@inlined
def _first_kept(state: Evaluation, begin: int) -> int:
    """The slot whose terms stand first in `rows`, while a block from `begin` on is in hand."""
    return begin if state.is_long else 0


@kernel
def _set_hazards(sample: Sample, state: Evaluation, theta: Reals, block: int) -> float:
    """Set a block's H and kept terms, add to S, and return its Σ d·log h. Two short loops overlap better than one."""
    covariates, (begin, end) = sample.packed.covariates, block_slots(sample.packing, block)
    is_long = state.is_long
    for slot in range(begin, end, WIDTH):
        if is_long:
            for column in range(len(covariates)):
                prefetch(covariates, (column, slot + BLOCK))
        eta, zeta = predictors(covariates, slot, theta)
        store(state.predictors, _ETA + slot - begin, eta)
        store(state.predictors, _ZETA + slot - begin, zeta)
        store(state.predictors, _K + slot - begin, quick_exp(zeta))
    return float(total(_apply_baseline(sample.baseline, sample, state, theta[LOG_A], block)))


@baselines.for_each_code
@inlined
def _apply_baseline(baseline: int, sample: Sample, state: Evaluation, log_a: float, block: int) -> Lanes:
    packing, packed, begin = sample.packing, sample.packed, block_slots(sample.packing, block)[0]
    is_long, first_kept, log_hazards = state.is_long, _first_kept(state, begin), splat(0.0)
    for run in runs_of(packing, block):
        exposures = splat(0.0)
        for slot in slots_of(packing, run):
            if is_long:
                prefetch(packed.clock, slot + BLOCK)
                prefetch(packed.event, slot + BLOCK)
                prefetch(packing.signs, slot + BLOCK)
            eta, zeta = load(state.predictors, _ETA + slot - begin), load(state.predictors, _ZETA + slot - begin)
            clock, k = load(packed.clock, slot), load(state.predictors, _K + slot - begin)
            cumulative, log_h, kept_1, kept_2 = baselines.hazards(baseline, clock, log_a, eta, zeta, k)
            cumulative *= load(packing.signs, slot)
            exposures += cumulative
            log_hazards += load(packed.event, slot) * log_h
            kept = 3 * (slot - first_kept)
            store(state.rows, _H + kept, cumulative)
            store(state.rows, _KEPT_1 + kept, kept_1)
            store(state.rows, _KEPT_2 + kept, kept_2)
        add_to_sums(packing, run, exposures, state.exposures)
    return log_hazards


@kernel
def differentiate(sample: Sample, state: Evaluation, theta: Reals) -> None:
    """Set the gradient and information at the theta that `loglik` was last given."""
    state.passes[DERIVATIVE_PASSES] += 1
    size, s, columns = len(theta), theta[-1], len(sample.covariates)
    for i in range(size):
        state.gradient[i] = 0.0
        for j in range(size):
            state.information[i, j] = 0.0
    for i in range(size - 1):
        clear_sums(sample.packing, state.slopes[i])
    state.gradient[-1], state.information[-1, -1] = law_differentiate(
        sample.law.differentiate, sample, state.exposures, s, state.posterior
    )
    if state.is_long:
        clear_sums(sample.packing, state.exposures)  # they are summed again, to the same values
    for block in range(sample.packing.block_count):
        if state.is_long:
            _set_hazards(sample, state, theta, block)
        _weigh_rows(sample.baseline, sample, state, block)
        for column in range(columns):
            _add_column_terms(sample, state, block, column)
        _add_pair_terms(sample, state, block)
    for begin in range(0, cluster_count(sample), BLOCK):
        _add_cluster_terms(state, s, begin, min(begin + BLOCK, cluster_count(sample)))
    for column in range(columns):
        state.gradient[SCALE + column] += sample.event_moments[EVENT_SUM, column]
    for i in range(size):
        for j in range(i):
            state.information[i, j] = state.information[j, i]


@baselines.for_each_code
@inlined
def _weigh_rows(baseline: int, sample: Sample, state: Evaluation, block: int) -> None:
    """Set a block's weights, and add the sums that need no covariate. Only the upper triangle is filled."""
    packing, begin = sample.packing, block_slots(sample.packing, block)[0]
    first_kept = _first_kept(state, begin)
    score_a = score_z = sum_aa = sum_az = sum_zz = splat(0.0)
    for run in runs_of(packing, block):
        frailty = cluster_values(packing, run, state.posterior.means)
        slope_a = slope_z = splat(0.0)
        for slot in slots_of(packing, run):
            kept = 3 * (slot - first_kept)
            cumulative, event = load(state.rows, _H + kept), load(sample.packed.event, slot)
            kept_1, kept_2 = load(state.rows, _KEPT_1 + kept), load(state.rows, _KEPT_2 + kept)
            by_a, by_z, by_aa, by_az, by_zz = baselines.cumulative_derivatives(baseline, kept_1, kept_2)
            log_h_a, log_h_z, log_h_az, log_h_zz = baselines.log_hazard_derivatives(baseline, kept_1, kept_2)
            expected, offset = frailty * cumulative, slot - begin
            weight_az = expected * by_az - event * log_h_az
            weight_zz = expected * by_zz - event * log_h_zz
            store(state.weights, _H_Z + offset, cumulative * by_z)
            store(state.weights, _SCORE_Z + offset, event * log_h_z)
            store(state.weights, _AE + offset, expected * by_a)
            store(state.weights, _AZ + offset, weight_az)
            store(state.weights, _EE + offset, expected)
            store(state.weights, _EZ + offset, expected * by_z)
            store(state.weights, _ZZ + offset, weight_zz)
            slope_a += cumulative * by_a
            slope_z += cumulative * by_z
            score_a += event * log_h_a
            score_z += event * log_h_z
            sum_aa += expected * by_aa
            sum_az += weight_az
            sum_zz += weight_zz
        add_to_sums(packing, run, slope_a, state.slopes[LOG_A])
        add_to_sums(packing, run, slope_z, state.slopes[LOG_B])
    state.gradient[LOG_A] += total(score_a)
    state.gradient[LOG_B] += total(score_z)
    state.information[LOG_A, LOG_A] += total(sum_aa)
    state.information[LOG_A, LOG_B] += total(sum_az)
    state.information[LOG_B, LOG_B] += total(sum_zz)


@inlined
def _add_column_terms(sample: Sample, state: Evaluation, block: int, column: int) -> None:
    """Add a block's weights times one covariate and times its square, and that covariate's part of S'."""
    packing, weights, information = sample.packing, state.weights, state.information
    beta, gamma, begin = SCALE + column, SCALE + len(sample.covariates) + column, block_slots(packing, block)[0]
    first_kept = _first_kept(state, begin)
    score_z = ae = az = ez = zz = square_ee = square_ez = square_zz = splat(0.0)
    for run in runs_of(packing, block):
        slope_beta = slope_gamma = splat(0.0)
        for slot in slots_of(packing, run):
            x, offset = load(sample.packed.covariates, (column, slot)), slot - begin
            slope_beta += x * load(state.rows, _H + 3 * (slot - first_kept))
            slope_gamma += x * load(weights, _H_Z + offset)
            score_z += x * load(weights, _SCORE_Z + offset)
            ae += x * load(weights, _AE + offset)
            az += x * load(weights, _AZ + offset)
            ez += x * load(weights, _EZ + offset)
            zz += x * load(weights, _ZZ + offset)
            square_ee += x * x * load(weights, _EE + offset)
            square_ez += x * x * load(weights, _EZ + offset)
            square_zz += x * x * load(weights, _ZZ + offset)
        add_to_sums(packing, run, slope_beta, state.slopes[beta])
        add_to_sums(packing, run, slope_gamma, state.slopes[gamma])
    state.gradient[gamma] += total(score_z)
    information[LOG_A, beta] += total(ae)
    information[LOG_A, gamma] += total(az)
    information[LOG_B, beta] += total(ez)
    information[LOG_B, gamma] += total(zz)
    information[beta, beta] += total(square_ee)
    information[beta, gamma] += total(square_ez)
    information[gamma, gamma] += total(square_zz)


@inlined
def _add_pair_terms(sample: Sample, state: Evaluation, block: int) -> None:
    """Add a block's weights times each pair of different covariates."""
    covariates, weights, information = sample.packed.covariates, state.weights, state.information
    columns, (begin, end) = len(covariates), block_slots(sample.packing, block)
    for i in range(columns):
        for j in range(i + 1, columns):
            ee = ez = zz = splat(0.0)
            for slot in range(begin, end, WIDTH):
                pair, offset = load(covariates, (i, slot)) * load(covariates, (j, slot)), slot - begin
                ee += pair * load(weights, _EE + offset)
                ez += pair * load(weights, _EZ + offset)
                zz += pair * load(weights, _ZZ + offset)
            information[SCALE + i, SCALE + j] += total(ee)
            information[SCALE + columns + i, SCALE + columns + j] += total(zz)
            information[SCALE + i, SCALE + columns + j] += total(ez)
            information[SCALE + j, SCALE + columns + i] += total(ez)


@inlined
def _add_cluster_terms(state: Evaluation, s: float, begin: int, end: int) -> None:
    """Add the terms in S' of a block of clusters."""
    last = len(state.gradient) - 1
    slopes, weighted, posterior = state.slopes, state.weighted_slopes, state.posterior
    for i in range(last):
        score = with_s = square = splat(0.0)
        for cluster in range(begin, end, WIDTH):
            slope = load(slopes, (i, cluster)) * load(posterior.shrinkages, cluster)
            weighted_slope = slope * load(posterior.weights, cluster)
            store(slopes, (i, cluster), slope)
            store(weighted, cluster - begin, weighted_slope)
            score += weighted_slope
            with_s += slope * load(posterior.mean_slopes, cluster)
            square += slope * weighted_slope
        state.gradient[i] -= total(score)
        state.information[i, last] += total(with_s)
        state.information[i, i] -= s * total(square)
        for j in range(i):
            product = splat(0.0)
            for cluster in range(begin, end, WIDTH):
                product += load(weighted, cluster - begin) * load(slopes, (j, cluster))
            state.information[j, i] -= s * total(product)
