"""Random numbers on lanes: eight SFC64 generators side by side.

NumPy has the same generator, but gives one number at a time and cannot be seeded in compiled code. Each
replicate and each purpose has its own stream, whose 256-bit states come from SplitMix64's mixing function.
"""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from dcoxsim.compiler.arrays import Reals, WordMatrix
from dcoxsim.compiler.elementary import log
from dcoxsim.compiler.jit import inlined, kernel
from dcoxsim.compiler.lanes import (
    WIDTH,
    Lanes,
    load,
    polynomial,
    reinterpret,
    splat,
    sqrt,
    store,
    total,
    where,
)

CHUNK = 64 * WIDTH  # rows that stay in the first-level cache from one loop to the next
State = tuple[Lanes, Lanes, Lanes, Lanes]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.uint64)
_ONE_BITS = 0x3FF0000000000000
_SINE_SERIES = tuple((-1) ** power / math.factorial(2 * power + 1) for power in range(11))
_COSINE_SERIES = tuple((-1) ** power / math.factorial(2 * power) for power in range(12))


def stream_key(*labels: object) -> NDArray[np.uint64]:
    """Three words that depend on the labels alone."""
    digest = hashlib.sha256("\n".join(map(str, labels)).encode()).digest()
    return np.frombuffer(digest[:24], dtype="<u8").astype(np.uint64)


def new_generator() -> WordMatrix:
    """Room for the state of a generator."""
    return np.zeros((4, WIDTH), dtype=np.uint64)


@inlined
def seed(generator: WordMatrix, key: NDArray[np.uint64], replicate: int) -> None:
    """Start the stream that belongs to this key and replicate."""
    number = (load(_LANE_NUMBERS, 0) + replicate * WIDTH) * _GOLDEN
    for word in range(3):
        mixed = number + key[word]
        mixed = (mixed ^ (mixed >> 30)) * _MIX_1
        mixed = (mixed ^ (mixed >> 27)) * _MIX_2
        store(generator, (word, 0), mixed ^ (mixed >> 31))
    store(generator, (3, 0), (number & 0) + 1)


@inlined
def _read(generator: WordMatrix) -> State:
    return load(generator, (0, 0)), load(generator, (1, 0)), load(generator, (2, 0)), load(generator, (3, 0))


@inlined
def _write(generator: WordMatrix, state: State) -> None:
    for word in range(4):
        store(generator, (word, 0), state[word])


@inlined
def _advance(state: State) -> tuple[State, Lanes]:
    """The next state, and uniform numbers."""
    a, b, c, counter = state
    word = a + b + counter
    following = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word, counter + 1
    return following, reinterpret((word >> 12) | _ONE_BITS) - (1.0 - 2.0**-53)


@inlined
def uniform(generator: WordMatrix) -> Lanes:
    """Strictly between 0 and 1, on a grid of 2⁻⁵²."""
    state, numbers = _advance(_read(generator))
    _write(generator, state)
    return numbers


@kernel
def fill_uniform(generator: WordMatrix, values: Reals, count: int) -> None:
    """The same as `uniform` for one set of lanes after another, but the state stays in registers."""
    state = _read(generator)
    for row in range(0, count, WIDTH):
        state, numbers = _advance(state)
        store(values, row, numbers)
    _write(generator, state)


@inlined
def _radius(number: Lanes) -> Lanes:
    return sqrt(-2.0 * log(number))


@inlined
def _turn(radius: Lanes, number: Lanes) -> tuple[Lanes, Lanes]:
    """The sine and cosine of half the angle come from their series."""
    half = math.pi * (number - 0.5)
    sine, cosine = half * polynomial(half * half, _SINE_SERIES), polynomial(half * half, _COSINE_SERIES)
    return radius * (cosine * cosine - sine * sine), radius * 2.0 * sine * cosine


@inlined
def normal_pair(generator: WordMatrix) -> tuple[Lanes, Lanes]:
    """By Box and Muller's method."""
    radius = _radius(uniform(generator))
    return _turn(radius, uniform(generator))


@kernel
def fill_normal(generator: WordMatrix, mean: float, sd: float, values: Reals, count: int) -> None:
    """The same as one `normal_pair` after another. Short loops overlap better in the CPU."""
    for begin in range(0, count, CHUNK):
        chunk, size = values[begin:], min(CHUNK, count - begin)
        fill_uniform(generator, chunk, (size + 2 * WIDTH - 1) // (2 * WIDTH) * 2 * WIDTH)
        for row in range(0, size, 2 * WIDTH):
            store(chunk, row, _radius(load(chunk, row)))
        for row in range(0, size, 2 * WIDTH):
            one, other = _turn(load(chunk, row), load(chunk, row + WIDTH))
            store(chunk, row, mean + sd * one)
            store(chunk, row + WIDTH, mean + sd * other)


@inlined
def log_gamma(generator: WordMatrix, variance: float) -> Lanes:
    """The log of a gamma variable with mean 1 (Marsaglia and Tsang). The variable itself can underflow."""
    boosted = variance > 1.0  # the method needs a shape of at least 1
    d = 1.0 / variance + (1.0 if boosted else 0.0) - 1.0 / 3.0
    result, waiting = splat(0.0), splat(1.0)
    while total(waiting) > 0.0:
        x = normal_pair(generator)[0]
        root = 1.0 + x / math.sqrt(9.0 * d)
        log_cube = 3.0 * log(where(root > 0.0, root, 1.0))
        passes = log(uniform(generator)) < 0.5 * x * x + d * (1.0 - root * root * root + log_cube)
        accepted = passes & (root > 0.0) & (waiting > 0.0)
        result, waiting = where(accepted, log_cube, result), where(accepted, 0.0, waiting)
    if boosted:
        result += variance * log(uniform(generator))
    return result + math.log(d * variance)
