"""Performance measures with their Monte Carlo errors, after Morris, White and Crowther (2019)."""

import numpy as np
from numpy.typing import NDArray

from dcoxsim.model.status import BOUNDARY
from dcoxsim.study.design import TEST_PREFIX
from dcoxsim.study.store.parts import Block

Array = NDArray[np.float64]
MEASURES = (
    "bias",
    "relative_bias",
    "median_bias",
    "geometric_bias",
    "empirical_se",
    "model_se",
    "rmse",
    "se_coverage",
    "profile_coverage",
    "power",
    "type_1_error",
    "lr_power",
    "profile_miss_low",
    "profile_miss_high",
)
SHARES = tuple(name for name in MEASURES if name.endswith(("coverage", "power", "type_1_error", "_low", "_high")))
COLUMNS = [name for measure in MEASURES for name in (measure, f"{measure}_mcse")]
NEEDED = ("estimate", "se", "se_lower", "se_upper", "profile_covers", "profile_side", "rejects_zero")
VARIANCE_FLOOR = 1e-7  # an estimate of 0 has no logarithm


def measure(block: Block, truth: Array, level: float, null_holds: NDArray[np.bool_]) -> Array:
    """(parameters, COLUMNS), from the good fits. NaN where a measure is undefined."""
    good = block.status <= BOUNDARY
    estimate, se, lower, upper, covers, side, rejects = (
        np.ascontiguousarray(block.values[name][good].T) for name in NEEDED
    )
    names, target = np.array(block.parameters)[:, None], truth[:, None]
    is_test, is_baseline = np.char.startswith(names, TEST_PREFIX), np.isin(names, ["a", "b"])
    with np.errstate(all="ignore"):
        p_values, estimate = np.where(is_test, estimate, np.nan), np.where(is_test, np.nan, estimate)
        positive = np.where(
            is_baseline, estimate, np.where(names == "sigma2", np.maximum(estimate, VARIANCE_FLOOR), np.nan)
        )
        bias, mean_log = _mean(estimate - target), _mean(np.log(positive))
        count = np.sum(~np.isnan(estimate), axis=1)
        spread = _mean(estimate)[1] * np.sqrt(count)
        excludes_zero = _unless_missing((lower > 0) | (upper < 0), np.where(is_baseline, np.nan, lower))
        rejections = _share(np.where(is_test, _unless_missing(p_values < 1 - level, p_values), excludes_zero))
        measures = [
            bias,
            np.where(truth != 0, [bias[0] / truth, bias[1] / abs(truth)], np.nan),
            _median(estimate - target, count),
            (np.exp(mean_log[0]) - truth, np.exp(mean_log[0]) * mean_log[1] + 0 * truth),
            (spread, spread / np.sqrt(2 * (count - 1))),
            _root_mean(se**2),
            _root_mean((estimate - target) ** 2),
            _share(_unless_missing((lower <= target) & (target <= upper), lower + 0 * target)),
            _share(covers),
            rejections,
            np.where(null_holds, rejections, np.nan),
            _share(rejects),
            _share(_unless_missing(side < 0, side)),
            _share(_unless_missing(side > 0, side)),
        ]
    return np.vstack([np.asarray(pair) for pair in measures]).T


def _unless_missing(outcome: NDArray[np.bool_], source: Array) -> Array:
    return np.where(np.isnan(source), np.nan, outcome)


def _mean(values: Array) -> tuple[Array, Array]:
    count = np.sum(~np.isnan(values), axis=1)
    mean = np.nansum(values, axis=1) / count
    return mean, np.sqrt(np.nansum((values - mean[:, None]) ** 2, axis=1) / (count * (count - 1.0)))


def _root_mean(squares: Array) -> tuple[Array, Array]:
    mean, error = _mean(squares)
    return np.sqrt(mean), np.where(error == 0, 0.0, error / (2 * np.sqrt(mean)))


def _share(outcomes: Array) -> tuple[Array, Array]:
    count = np.sum(~np.isnan(outcomes), axis=1)
    share = np.nansum(outcomes, axis=1) / count
    return share, np.where(count > 1, np.sqrt(share * (1 - share) / count), np.nan)


def _median(values: Array, counts: NDArray[np.int64]) -> Array:
    """The error comes from the order statistics that bound a 95% interval, so it assumes no distribution."""
    result = np.full((2, len(values)), np.nan)
    for index, (ordered, count) in enumerate(zip(np.sort(values, axis=1), counts, strict=True)):
        if count:
            reach = min(0.98 * np.sqrt(count), (count - 1) / 2)
            ranks = (count - 1) / 2 + np.array([-reach, 0, reach])
            low, middle, high = np.interp(ranks, np.arange(count), ordered[:count])
            result[:, index] = middle, (high - low) * np.sqrt(count) / (4 * reach)
    return result
