"""The part of the log-likelihood that comes from integrating out the gamma frailty.

A cluster with D events and summed cumulative hazard S adds

    Σ_{m<D} log(1 + m·s) − (1/s + D)·log(1 + s·S),    which is −S at s = 0.

The first sum is gathered over clusters by rank m.
"""

from dcoxsim.compiler.elementary import log1p
from dcoxsim.compiler.jit import kernel
from dcoxsim.compiler.lanes import WIDTH, load, polynomial, positions, splat, total, where
from dcoxsim.compiler.records import Reals
from dcoxsim.model.sample import Sample, cluster_count

_SERIES_BELOW = 0.1
_LOG_TAIL = tuple(1.0 / (power + 3) for power in range(16))


@kernel
def frailty_loglik(sample: Sample, exposures: Reals, s: float) -> float:
    """`exposures` holds each cluster's S."""
    loglik = splat(0.0)
    for cluster in range(0, cluster_count(sample), WIDTH):
        exposure, events = load(exposures, cluster), load(sample.cluster_events, cluster)
        loss = exposure if s == 0.0 else (1.0 / s + events) * log1p(s * exposure)
        loglik -= load(sample.cluster_sign, cluster) * loss
    rank = 0
    while s > 0.0 and sample.rank_counts[rank] > 0.0:
        loglik += load(sample.rank_counts, rank) * log1p((positions() + rank) * s)
        rank += WIDTH
    return float(total(loglik))


@kernel
def frailty_derivatives(sample: Sample, exposures: Reals, s: float) -> tuple[float, float]:
    """The first derivative by s, and minus the second.

    With r = S/(1 + s·S), y = s·r and T = (log(1 + s·S) − y − y²/2)/y³ = Σ yᵐ/(m + 3), a cluster adds
    r²·(½ + y·T) − D·r to the first and 2·r³·T − D·r² to the second. Neither cancels as s goes to 0.
    """
    score, information = splat(0.0), splat(0.0)
    for cluster in range(0, cluster_count(sample), WIDTH):
        exposure, events = load(exposures, cluster), load(sample.cluster_events, cluster)
        r = exposure / (1.0 + s * exposure)
        y = s * r
        closed_form = (log1p(s * exposure) - y - 0.5 * y * y) / (y * y * y)
        tail = where(y < _SERIES_BELOW, polynomial(y, _LOG_TAIL), closed_form)
        sign = load(sample.cluster_sign, cluster)
        score += sign * r * (r * (0.5 + y * tail) - events)
        information += sign * r * r * (2.0 * r * tail - events)
    rank = 0
    while sample.rank_counts[rank] > 0.0:
        m = positions() + rank
        share = m / (1.0 + m * s)
        score += load(sample.rank_counts, rank) * share
        information += load(sample.rank_counts, rank) * share * share
        rank += WIDTH
    return total(score), total(information)
