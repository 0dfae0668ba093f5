"""A data set as the kernels hold it, and the order of the parameters.

With K covariate columns, the parameter vector is always

    theta = (log a, log b, β₁ … β_K, γ₁ … γ_K, s)

and a model is a mask, `free`, over it: a column that is not in a term has its coefficient held at 0, and a
model without frailty holds s at 0.
"""

import math

import numpy as np

from dcoxsim.compiler.arrays import Flags, Integers, Matrix, Reals
from dcoxsim.compiler.jit import inlined, kernel
from dcoxsim.compiler.lanes import WIDTH, aligned_zeros, largest, load, padded, splat, store, total
from dcoxsim.compiler.records import Record
from dcoxsim.compiler.sums import fill_from, first, sum_between
from dcoxsim.model import baselines
from dcoxsim.model.clusters import SmallClusters, index_small_clusters, new_small_clusters, sum_by_cluster

LOG_A, LOG_B, SCALE, S = 0, 1, 2, -1


class LawKernels(Record):
    """The addresses of a frailty law's kernels."""

    loglik: int
    differentiate: int


class Sample(Record):
    """Rows sorted by cluster. Every array of rows or clusters is padded; padding has no event."""

    baseline: int
    law: LawKernels
    clock: Reals  # (rows,) time on the baseline's clock
    event: Reals  # (rows,)
    starts: Integers  # the rows that subtract H(start) from their cluster
    covariates: Matrix  # (K, rows)
    bounds: Integers  # (clusters + 1,) cluster c has the rows from bounds[c] up to bounds[c + 1]
    cluster_sign: Reals  # (clusters,) −1 for the entry times of a cluster, whose term is subtracted
    # Set by `prepare`:
    small: SmallClusters
    cluster_events: Reals  # (clusters,)
    rank_counts: Reals  # (rows,) at m, the number of clusters with more than m events; ends at the first 0
    event_moments: Matrix  # (3, K) at EVENT_SUM, EVENT_MEAN and SPREAD


EVENT_SUM, EVENT_MEAN, SPREAD = range(3)  # SPREAD is the root mean square about EVENT_MEAN, over all rows


def parameter_count(columns: int) -> int:
    """The length of theta."""
    return SCALE + 2 * columns + 1


def mask_of(columns: int, positions: Integers) -> Flags:
    """The mask in which the parameters at `positions` are free."""
    return np.isin(np.arange(parameter_count(columns)), positions)


def empty_sample(baseline: str, law: LawKernels, rows: int, clusters: int, columns: int) -> Sample:
    """Room for a sample with no entry or start times."""
    cluster_sign = aligned_zeros(padded(clusters))
    cluster_sign[:clusters] = 1.0
    return Sample(
        baseline=baselines.CODES[baseline],
        law=law,
        clock=aligned_zeros(padded(rows)),
        event=aligned_zeros(padded(rows)),
        starts=np.zeros(0, dtype=np.int64),
        covariates=aligned_zeros(columns, padded(rows)),
        bounds=np.zeros(clusters + 1, dtype=np.int64),
        cluster_sign=cluster_sign,
        small=new_small_clusters(rows, clusters),
        cluster_events=aligned_zeros(padded(clusters)),
        rank_counts=aligned_zeros(padded(rows)),
        event_moments=np.zeros((3, columns)),
    )


def build_sample(
    baseline: str,
    law: LawKernels,
    time: Reals,
    event: Reals,
    cluster: Integers,
    covariates: Matrix,
    *,
    begin: Reals | None = None,
    truncated: bool = False,
) -> Sample:
    """Arrange data for the kernels. `cluster` counts from 0 with no gaps, and `covariates` is (rows, K).

    Each positive time in `begin` becomes one more row, with no event. As the start of an at-risk interval it
    is subtracted from its cluster. As a delayed entry (`truncated`) it joins a twin of its cluster with sign −1:
    the added term (1/s)·log(1 + s·Σ H(entry)) is minus that of a cluster without events.
    """
    count, clusters = len(time), int(cluster.max()) + 1
    begin = np.zeros(count) if begin is None else begin
    late = np.flatnonzero(begin > 0)
    labels = np.concatenate([cluster, cluster[late] + (clusters if truncated else 0)])
    order = np.argsort(labels, kind="stable")
    subject = np.concatenate([np.arange(count), late])[order]
    added = order >= count
    sizes = np.unique(labels, return_counts=True)[1]

    rows = len(order)
    sample = empty_sample(baseline, law, rows, len(sizes), covariates.shape[1])
    sample.clock[:rows] = np.where(added, begin[subject], time[subject])
    sample.event[:rows] = np.where(added, 0.0, event[subject])
    if not truncated:
        sample.starts = np.flatnonzero(added)
    for column in range(covariates.shape[1]):
        sample.covariates[column, :rows] = covariates[subject, column]
    sample.bounds[1:] = np.cumsum(sizes)
    sample.cluster_sign[clusters : len(sizes)] = -1.0
    prepare_from_times(sample)
    return sample


@inlined
def row_count(sample: Sample) -> int:
    """Without the padding, but with the rows of late starts."""
    return int(sample.bounds[-1])


@inlined
def cluster_count(sample: Sample) -> int:
    """With the twins that hold entry times."""
    return len(sample.bounds) - 1


@kernel
def prepare_from_times(sample: Sample) -> None:
    """`prepare` a sample whose clock still holds plain times."""
    for row in range(0, row_count(sample), WIDTH):
        store(sample.clock, row, baselines.clock_of(sample.baseline, load(sample.clock, row)))
    prepare(sample)


@kernel
def prepare(sample: Sample) -> None:
    """Work out what no parameter changes."""
    rows = row_count(sample)
    # Padding repeats the last row, so that it overflows only where a real row does.
    fill_from(sample.event, rows, rows + 1, 0.0)
    fill_from(sample.clock, rows, rows + 1, sample.clock[rows - 1])
    index_small_clusters(sample.bounds, sample.small)
    events = _count_events(sample)
    for column in range(len(sample.covariates)):
        values = sample.covariates[column]
        fill_from(values, rows, rows + 1, values[rows - 1])
        at_events, squares = splat(0.0), splat(0.0)
        for row in range(0, rows, WIDTH):
            at_events += load(sample.event, row) * load(values, row)
        mean = total(at_events) / events
        for row in range(0, rows, WIDTH):
            deviation = first(rows - row, load(values, row) - mean)
            squares += deviation * deviation
        sample.event_moments[EVENT_SUM, column] = total(at_events)
        sample.event_moments[EVENT_MEAN, column] = mean
        sample.event_moments[SPREAD, column] = math.sqrt(total(squares) / rows)


@inlined
def _count_events(sample: Sample) -> float:
    sum_by_cluster(sample.bounds, sample.small, sample.event, sample.cluster_events)
    most = 0
    for cluster in range(0, cluster_count(sample), WIDTH):
        most = max(most, int(largest(load(sample.cluster_events, cluster))))
    fill_from(sample.rank_counts, 0, most + WIDTH, 0.0)
    for cluster in range(cluster_count(sample)):
        events = int(sample.cluster_events[cluster])
        sample.rank_counts[max(events - 1, 0)] += events > 0  # an `if` would be mispredicted in small clusters
    above = 0.0
    for rank in range(most - 1, -1, -1):
        above += sample.rank_counts[rank]
        sample.rank_counts[rank] = above
    return event_count(sample)


@inlined
def event_count(sample: Sample) -> float:
    """In all clusters."""
    return sum_between(sample.cluster_events, 0, cluster_count(sample))
