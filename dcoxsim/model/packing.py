"""The order in which the likelihood takes rows and clusters, so that no sum over a cluster needs a mask.

Rows are copied into *slots*, and slots are grouped in *runs*. A large cluster fills all lanes of its runs. Small
clusters, such as twins, would leave most lanes empty, so eight of them share a run, with a lane each:

    large    a1 a2 a3 a4 a5 a6 a7 a8    a9 a10 …  ·  ·
    small    b1 c1 d1 e1 f1 g1 h1 i1    b2 c2 d2 e2 f2 g2 ·  ·

A spare slot holds a copy of some real row, so it overflows only where a real row does, and its sign is 0.
Clusters get *places*: the large ones first, and then the small ones by falling size, which leaves few slots spare.
Consecutive runs form *blocks*, whose working memory fits in the first-level cache.
"""

import numpy as np

from dcoxsim.compiler.arrays import Integers, Reals
from dcoxsim.compiler.jit import inlined, kernel
from dcoxsim.compiler.lanes import WIDTH, Lanes, aligned_zeros, gather, load, padded, splat, store, total
from dcoxsim.compiler.records import Record
from dcoxsim.compiler.sums import fill_from, first

_LARGEST_SMALL = 48  # rows in a cluster
BLOCK = _LARGEST_SMALL * WIDTH  # slots


class Packing(Record):
    """Where the rows and the clusters go. The arrays have room for any sizes of the clusters."""

    bounds: Integers  # (clusters + 1,) the sample's, when the plan was made
    order: Integers  # (clusters,) the cluster at each place
    large_count: int  # of clusters
    run_count: int
    block_count: int
    run_places: Integers  # (runs,) the place of a run's cluster, or of the first of its eight
    run_bounds: Integers  # (runs + 1,) in slots
    block_bounds: Integers  # (blocks + 1,) in runs
    small_rows: Integers  # the row in each slot of the small clusters
    signs: Reals  # (slots,) with which a slot's H counts
    size_counts: Integers  # working memory of the sort


def new_packing(rows: int, clusters: int) -> Packing:
    """Room for a sample of this size."""
    most_large = min(clusters, rows // _LARGEST_SMALL + WIDTH)
    slots = padded(rows + WIDTH * (most_large + _LARGEST_SMALL))
    runs = rows // BLOCK + most_large + clusters // WIDTH + 2
    return Packing(
        bounds=np.zeros(clusters + 1, dtype=np.int64),
        order=np.zeros(clusters, dtype=np.int64),
        large_count=0,
        run_count=0,
        block_count=0,
        run_places=np.zeros(runs, dtype=np.int64),
        run_bounds=np.zeros(runs + 1, dtype=np.int64),
        block_bounds=np.zeros(runs + 1, dtype=np.int64),
        small_rows=np.zeros(min(slots, _LARGEST_SMALL * clusters), dtype=np.int64),
        signs=aligned_zeros(slots),
        size_counts=np.zeros(_LARGEST_SMALL + 2, dtype=np.int64),
    )


@kernel
def plan(packing: Packing, bounds: Integers, row_signs: Reals) -> bool:
    """Plan anew if the bounds have changed, and say whether they had. With no `row_signs`, all rows count as 1."""
    changes = 0
    for cluster in range(len(bounds)):
        changes += packing.bounds[cluster] != bounds[cluster]
        packing.bounds[cluster] = bounds[cluster]
    if changes == 0:
        return False
    _sort_clusters(packing)
    packing.run_count = packing.block_count = 0
    _plan_large_clusters(packing, row_signs)
    _plan_small_clusters(packing, row_signs)
    return True


@inlined
def _rows_at(packing: Packing, place: int) -> tuple[int, int]:
    cluster = packing.order[place]
    return packing.bounds[cluster], packing.bounds[cluster + 1]


@inlined
def _sort_clusters(packing: Packing) -> None:
    """A counting sort, in which all large clusters have one size."""
    bounds, counts, large = packing.bounds, packing.size_counts, _LARGEST_SMALL + 1
    for size in range(large + 1):
        counts[size] = 0
    for cluster in range(len(packing.order)):
        counts[min(bounds[cluster + 1] - bounds[cluster], large)] += 1
    left_over = (len(packing.order) - counts[large]) % WIDTH  # these cannot fill a run, so they count as large
    packing.large_count, place = counts[large] + left_over, 0
    for size in range(large, -1, -1):  # each count becomes the next free place of its size
        counts[size], place = place, place + counts[size]
    for cluster in range(len(packing.order)):
        size = min(bounds[cluster + 1] - bounds[cluster], large)
        packing.order[counts[size]] = cluster
        counts[size] += 1


@inlined
def _add_run(packing: Packing, place: int, slots: int) -> int:
    """Returns the run's first slot."""
    run = packing.run_count
    begin = packing.run_bounds[run]
    packing.run_places[run], packing.run_bounds[run + 1] = place, begin + slots
    if run == 0 or begin + slots - block_slots(packing, packing.block_count - 1)[0] > BLOCK:
        packing.block_count += 1
    packing.run_count = packing.block_bounds[packing.block_count] = run + 1
    return int(begin)


@inlined
def _plan_large_clusters(packing: Packing, row_signs: Reals) -> None:
    for place in range(packing.large_count):
        begin, end = _rows_at(packing, place)
        for top in range(begin, end, BLOCK):
            slots = min((end - top + WIDTH - 1) // WIDTH * WIDTH, BLOCK)
            slot = _add_run(packing, place, slots)
            for offset in range(0, slots, WIDTH):
                signs = load(row_signs, top + offset) if len(row_signs) else splat(1.0)
                store(packing.signs, slot + offset, first(end - top - offset, signs))


@inlined
def _plan_small_clusters(packing: Packing, row_signs: Reals) -> None:
    clusters, large_slots = len(packing.order), slot_count(packing)
    for place in range(packing.large_count, clusters, WIDTH):
        begin, end = _rows_at(packing, place)
        members = end - begin
        first_slot = _add_run(packing, place, WIDTH * members)
        for lane in range(WIDTH):
            begin, end = _rows_at(packing, place + lane)
            for member in range(members):
                slot, row, sign = first_slot + WIDTH * member + lane, 0, 0.0
                if begin + member < end:
                    row = begin + member
                    sign = row_signs[row] if len(row_signs) else 1.0
                packing.small_rows[slot - large_slots], packing.signs[slot] = row, sign


@kernel
def pack(packing: Packing, by_row: Reals, by_slot: Reals) -> None:
    """Copy a column into its slots."""
    slot = 0
    for place in range(packing.large_count):
        begin, end = _rows_at(packing, place)
        for row in range(begin, end, WIDTH):
            store(by_slot, slot, load(by_row, row))
            slot += WIDTH
    for index in range(0, slot_count(packing) - slot, WIDTH):
        store(by_slot, slot + index, gather(by_row, packing.small_rows, index))


@inlined
def clear_spare_slots(packing: Packing, by_slot: Reals) -> None:
    """Set them to 0."""
    for run in range(packing.run_count):
        begin, end = packing.run_bounds[run], packing.run_bounds[run + 1]
        for slot in range(end - WIDTH if _is_large(packing, run) else begin, end, WIDTH):
            signs = load(packing.signs, slot)
            store(by_slot, slot, load(by_slot, slot) * signs * signs)


@inlined
def _is_large(packing: Packing, run: int) -> bool:
    return bool(packing.run_places[run] < packing.large_count)


@inlined
def slot_count(packing: Packing) -> int:
    return int(packing.run_bounds[packing.run_count])


@inlined
def block_slots(packing: Packing, block: int) -> tuple[int, int]:
    """Where a block begins and ends."""
    return packing.run_bounds[packing.block_bounds[block]], packing.run_bounds[packing.block_bounds[block + 1]]


@inlined
def runs_of(packing: Packing, block: int) -> range:
    return range(packing.block_bounds[block], packing.block_bounds[block + 1])


@inlined
def slots_of(packing: Packing, run: int) -> range:
    """The first of each eight."""
    return range(packing.run_bounds[run], packing.run_bounds[run + 1], WIDTH)


@inlined
def cluster_values(packing: Packing, run: int, by_place: Reals) -> Lanes:
    """For each lane of a run, the value of its cluster."""
    place = packing.run_places[run]
    return splat(by_place[place]) if _is_large(packing, run) else load(by_place, place)


@inlined
def clear_sums(packing: Packing, by_place: Reals) -> None:
    """Make ready for `add_to_sums` over all runs."""
    fill_from(by_place, 0, packing.large_count, 0.0)


@inlined
def add_to_sums(packing: Packing, run: int, sums: Lanes, by_place: Reals) -> None:
    """Give the clusters of a run what its lanes have summed."""
    place = packing.run_places[run]
    if _is_large(packing, run):
        by_place[place] += total(sums)
    else:
        store(by_place, place, sums)


@kernel
def dot_by_cluster(packing: Packing, left: Reals, right: Reals, by_place: Reals) -> None:
    """Each cluster's inner product of two columns of slots."""
    clear_sums(packing, by_place)
    for run in range(packing.run_count):
        sums = splat(0.0)
        for slot in slots_of(packing, run):
            sums += load(left, slot) * load(right, slot)
        add_to_sums(packing, run, sums, by_place)
