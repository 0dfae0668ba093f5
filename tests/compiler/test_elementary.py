from decimal import Context, Decimal

import numpy as np
import pytest

from dcoxsim.compiler import elementary
from dcoxsim.compiler.arrays import Matrix, Reals
from dcoxsim.compiler.jit import kernel
from dcoxsim.compiler.lanes import WIDTH, aligned_zeros, load, padded, store

NAMES = ("exp", "expm1", "log", "log1p", "quick_exp", "quick_expm1")


@kernel
def _apply_all(x: Reals, results: Matrix) -> None:
    for row in range(0, len(x), WIDTH):
        store(results, (0, row), elementary.exp(load(x, row)))
        store(results, (1, row), elementary.expm1(load(x, row)))
        store(results, (2, row), elementary.log(load(x, row)))
        store(results, (3, row), elementary.log1p(load(x, row)))
        store(results, (4, row), elementary.quick_exp(load(x, row)))
        store(results, (5, row), elementary.quick_expm1(load(x, row)))


def apply(name, values):
    x, results = aligned_zeros(padded(len(values))), aligned_zeros(len(NAMES), padded(len(values)))
    x[: len(values)] = values
    _apply_all(x, results)
    return results[NAMES.index(name), : len(values)]


def arguments(name, count=200_000):
    random = np.random.default_rng(1)
    tiny = random.choice([-1, 1], count) * 10 ** random.uniform(-300, 0, count)
    if name.startswith("exp"):
        return np.concatenate([random.uniform(-707, 709.7, count), random.uniform(-2, 2, count), tiny])
    positive = np.concatenate([10 ** random.uniform(-307, 308, count), random.uniform(0.01, 3, count)])
    return np.concatenate([positive, 1 + tiny / 2] if name == "log" else [positive, positive[count:] - 1, tiny / 2])


@pytest.mark.parametrize("name", NAMES[:4])
def test_within_four_ulp_over_the_whole_range(name):
    x = arguments(name)
    exact = getattr(np, name)(x.astype(np.longdouble))
    assert np.max(np.abs(apply(name, x) - exact) / np.spacing(np.abs(exact).astype(float))) <= 4


def test_the_quick_ones_have_13_digits():
    x = arguments("exp")
    x = x[x < 709.4]
    # Without fused multiply-add, reducing x loses as much as x's own last digit.
    assert (np.abs(apply("quick_exp", x) / np.exp(x) - 1) < 5e-14 + np.abs(x) * np.finfo(float).eps).all()
    np.testing.assert_allclose(apply("quick_expm1", -np.abs(x)), np.expm1(-np.abs(x)), rtol=1e-13)
    ends = [-np.inf, -800, 0, 709.8, np.inf, np.nan]
    np.testing.assert_array_equal(apply("quick_exp", ends), [0, 0, 1, np.inf, np.inf, np.nan])
    np.testing.assert_array_equal(apply("quick_expm1", ends[:3]), [-1, -1, 0])


def test_exp_against_decimal_arithmetic():
    x = np.linspace(-700, 700, 501)
    exact = [float(Decimal(value).exp(Context(prec=40))) for value in x]
    np.testing.assert_allclose(apply("exp", x), exact, rtol=5e-16)


def test_exp_at_the_ends():
    np.testing.assert_array_equal(
        apply("exp", [-np.inf, -800, 0, 710, np.inf, np.nan]), [0, 0, 1, np.inf, np.inf, np.nan]
    )
    np.testing.assert_array_equal(apply("expm1", [-np.inf, 0, np.inf]), [-1, 0, np.inf])
