"""Inverse Gaussian frailty: E exp(−Z·H) = exp((1 − √(1 + 2·s·H))/s)."""

import numpy as np

from dcoxsim.compiler import random
from dcoxsim.compiler.elementary import log
from dcoxsim.compiler.jit import kernel
from dcoxsim.compiler.lanes import WIDTH, sqrt, store, where
from dcoxsim.compiler.records import Reals, WordMatrix


def survival(log_cumulative: Reals, s: float) -> Reals:
    """In a form that does not cancel at small s."""
    cumulative = np.exp(np.minimum(log_cumulative, 600))
    return np.asarray(np.exp(-2 * cumulative / (1 + np.sqrt(1 + 2 * s * cumulative))))


@kernel
def draw(generator: WordMatrix, s: float, log_frailties: Reals, count: int) -> None:
    """By the method of Michael, Schucany and Haas."""
    for cluster in range(0, count, WIDTH):
        x = random.normal_pair(generator)[0]
        y = 0.5 * s * x * x
        larger_root = 1.0 + y + sqrt(y * (2.0 + y))
        sign = where(random.uniform(generator) * (1.0 + larger_root) < 1.0, 1.0, -1.0)
        store(log_frailties, cluster, sign * log(larger_root))
