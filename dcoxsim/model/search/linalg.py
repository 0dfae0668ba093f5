"""LDLᵀ for the few parameters of a model: at this size a call to LAPACK costs more than the arithmetic.

These work on the block of every parameter but the last, s. Parameters that are not `free` solve to 0.
"""

import math

from dcoxsim.compiler.arrays import Flags, Matrix, Reals
from dcoxsim.compiler.jit import inlined, kernel

_LEAST_PIVOT = 1e-13  # relative to the diagonal, so that units do not matter


@kernel
def factorise(matrix: Matrix, free: Flags, damping: float, factor: Matrix) -> bool:
    """Factor matrix + damping·|diagonal|, if it is positive definite.

    `factor` gets L below the diagonal, 1/D on it, and D·Lᵀ above it.
    """
    size = len(free) - 1
    for j in range(size):
        pivot = matrix[j, j] + damping * (abs(matrix[j, j]) + 1e-200)
        for k in range(j):
            pivot -= factor[j, k] * factor[k, j]
        if free[j] and not pivot > _LEAST_PIVOT * abs(matrix[j, j]):
            return False
        factor[j, j] = reciprocal = 1.0 / pivot if free[j] else 0.0
        for i in range(j + 1, size):
            entry = matrix[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[k, j]
            if not (free[i] and free[j]):
                entry = 0.0
            factor[j, i], factor[i, j] = entry, entry * reciprocal
    return True


@kernel
def solve_two(factor: Matrix, right: Reals, solution: Reals, other_right: Reals, other_solution: Reals) -> None:
    """Each step waits for the last, so a second system costs next to nothing. A solution may replace its right side."""
    size = len(factor) - 1
    for i in range(size):
        entry, other = right[i], other_right[i]
        for k in range(i):
            entry -= factor[i, k] * solution[k]
            other -= factor[i, k] * other_solution[k]
        solution[i], other_solution[i] = entry, other
    for i in range(size - 1, -1, -1):
        entry, other = solution[i] * factor[i, i], other_solution[i] * factor[i, i]
        for k in range(i + 1, size):
            entry -= factor[k, i] * solution[k]
            other -= factor[k, i] * other_solution[k]
        solution[i], other_solution[i] = entry, other


@inlined
def solve(factor: Matrix, right: Reals, solution: Reals) -> None:
    """One system."""
    solve_two(factor, right, solution, right, solution)


@inlined
def inner(left: Reals, right: Reals) -> float:
    """The inner product, without s."""
    product = 0.0
    for i in range(len(left) - 1):
        product += left[i] * right[i]
    return product


@kernel
def invert(factor: Matrix, inverse: Matrix) -> None:
    """The row and column of s become 0."""
    for i in range(len(factor)):
        for j in range(len(factor)):
            inverse[i, j] = 1.0 if i == j < len(factor) - 1 else 0.0
    for i in range(0, len(factor) - 1, 2):
        solve_two(factor, inverse[i], inverse[i], inverse[i + 1], inverse[i + 1])


@inlined
def log_determinant(factor: Matrix, free: Flags) -> float:
    """Of the block of the free parameters."""
    logarithm = 0.0
    for j in range(len(free) - 1):
        if free[j]:
            logarithm -= math.log(factor[j, j])
    return logarithm
