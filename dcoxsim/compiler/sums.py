"""Sums over a run of rows that need not start or end on whole lanes."""

from dcoxsim.compiler.arrays import Flags, Reals
from dcoxsim.compiler.jit import inlined
from dcoxsim.compiler.lanes import WIDTH, Lanes, load, positions, splat, store, total, where


@inlined
def first(count: int, values: Lanes) -> Lanes:
    """The first `count` lanes, and 0 in the others."""
    return where(positions() < count, values, 0.0)


@inlined
def sum_between(values: Reals, begin: int, end: int) -> float:
    """The sum of values[begin:end]."""
    running = splat(0.0)
    while begin + WIDTH < end:
        running += load(values, begin)
        begin += WIDTH
    return float(total(running + first(end - begin, load(values, begin))))


@inlined
def dot_between(left: Reals, right: Reals, begin: int, end: int) -> float:
    """The inner product of left[begin:end] and right[begin:end]."""
    running, other = splat(0.0), splat(0.0)  # two sums, so that neither waits for its last addition
    while begin + 2 * WIDTH < end:
        running += load(left, begin) * load(right, begin)
        other += load(left, begin + WIDTH) * load(right, begin + WIDTH)
        begin += 2 * WIDTH
    if begin + WIDTH < end:
        running += load(left, begin) * load(right, begin)
        begin += WIDTH
    return float(total(running + other + first(end - begin, load(left, begin) * load(right, begin))))


@inlined
def fill_from(values: Reals, begin: int, end: int, value: float) -> None:
    """Fill whole lanes, so up to WIDTH − 1 places past `end` are overwritten too."""
    for row in range(begin, end, WIDTH):
        store(values, row, splat(value))


@inlined
def copy(source: Reals | Flags, target: Reals | Flags) -> None:
    """target[:] = source."""
    for index in range(len(source)):
        target[index] = source[index]
