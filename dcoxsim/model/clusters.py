"""From rows to their clusters and back.

Large clusters are taken one at a time, with their rows in lanes. Small ones, such as twins, would leave most lanes
empty, so they are taken eight at a time, with a cluster in each lane.
"""

from dcoxsim.compiler.arrays import Integers, Reals
from dcoxsim.compiler.jit import inlined, kernel
from dcoxsim.compiler.lanes import WIDTH, Lanes, aligned_zeros, gather, largest, load, padded, splat, store, where
from dcoxsim.compiler.records import Record
from dcoxsim.compiler.sums import fill_from, sum_between

_MOST_MEAN_SIZE, _MOST_SIZE = 6, 24  # of clusters that count as small


class SmallClusters(Record):
    """The bounds again, in a form that lanes can load. The arrays are empty where the mean size is large."""

    are_in_use: bool
    edges: Reals  # (clusters + 1,) the bounds; padding has no rows
    cluster_of_row: Reals  # (rows,)


def new_small_clusters(rows: int, clusters: int) -> SmallClusters:
    """Room for a sample of this size."""
    if rows > _MOST_MEAN_SIZE * clusters:
        return SmallClusters(are_in_use=False, edges=aligned_zeros(0), cluster_of_row=aligned_zeros(0))
    edges, cluster_of_row = aligned_zeros(padded(clusters + 1)), aligned_zeros(padded(rows))
    return SmallClusters(are_in_use=False, edges=edges, cluster_of_row=cluster_of_row)


@kernel
def index_small_clusters(bounds: Integers, small: SmallClusters) -> None:
    """Bring `small` up to date with the bounds."""
    if len(small.edges) == 0:
        return
    clusters, changes = len(bounds) - 1, 0
    for cluster in range(clusters + 1):
        changes += small.edges[cluster] != bounds[cluster]
    if changes == 0:  # as from one replicate to the next, with fixed sizes
        return
    longest = 0
    for cluster in range(clusters):
        small.edges[cluster] = bounds[cluster]
        fill_from(small.cluster_of_row, bounds[cluster], bounds[cluster + 1], cluster)
        longest = max(longest, bounds[cluster + 1] - bounds[cluster])
    for cluster in range(clusters, len(small.edges)):
        small.edges[cluster] = bounds[clusters]
    small.are_in_use = longest <= _MOST_SIZE


@kernel
def sum_by_cluster(bounds: Integers, small: SmallClusters, values: Reals, sums: Reals) -> None:
    """Add up each cluster's rows."""
    if not small.are_in_use:
        for cluster in range(len(bounds) - 1):
            sums[cluster] = sum_between(values, bounds[cluster], bounds[cluster + 1])
        return
    for cluster in range(0, len(bounds) - 1, WIDTH):
        low, high, running = load(small.edges, cluster), load(small.edges, cluster + 1), splat(0.0)
        for member in range(int(largest(high - low))):
            running += members(values, low + member, high)
        store(sums, cluster, running)


@inlined
def members(values: Reals, rows: Lanes, ends: Lanes) -> Lanes:
    """The values at one row of each of eight clusters, and 0 for a cluster that has ended."""
    is_member = rows < ends
    return where(is_member, gather(values, where(is_member, rows, 0.0)), 0.0)


@inlined
def rows_in_block(small: SmallClusters, cluster: int, begin: int, count: int) -> tuple[Lanes, Lanes]:
    """Where eight clusters begin and end within a block of rows, counted from its start."""
    low, high = load(small.edges, cluster) - begin, load(small.edges, cluster + 1) - begin
    return where(low < 0.0, 0.0, low), where(high > count, count, high)
