"""The data of Gasparini, Clements, Abrams and Crowther (2019), as an example of a generator of one's own."""

import functools

import numpy as np
import pandas as pd
from scipy import integrate, stats

EFFECT, END, DAY = -0.5, 5.0, 1 / 365.242
MIXTURES = {"mixture1": (0.3, 0.5, 1.5, 2.5, 0.7), "mixture2": (0.5, 0.5, 1.3, 0.7, 0.5)}
TIMES = np.geomspace(DAY / 10, END, 3001)


def gasparini(scenario, rng):
    """One data set. Its `attrs` state the true values."""
    baseline, law, variance = scenario["true_baseline"], scenario["true_frailty"], scenario["variance"]
    cluster = np.repeat(np.arange(scenario["clusters"]), scenario["cluster_size"])
    frailty = frailties(law, variance, scenario["clusters"], rng)
    trt = rng.integers(0, 2, len(cluster))
    reached = rng.exponential(size=len(cluster)) / (frailty[cluster] * np.exp(EFFECT * trt))
    time = np.interp(reached, cumulative_hazard(baseline), TIMES)
    is_early = time < DAY
    time[is_early] = rng.normal(DAY, 1e-4, is_early.sum())
    event = reached < cumulative_hazard(baseline)[-1]
    data = pd.DataFrame({"time": time, "event": event.astype(int), "cluster": cluster, "trt": trt})
    data.attrs["truth"] = truth(baseline, law, variance)
    return data


@functools.cache
def cumulative_hazard(baseline):
    """At TIMES."""
    if baseline in MIXTURES:
        rate_1, rate_2, shape_1, shape_2, share = MIXTURES[baseline]
        return -np.log(share * np.exp(-rate_1 * TIMES**shape_1) + (1 - share) * np.exp(-rate_2 * TIMES**shape_2))
    if baseline == "gompertz":
        return 0.5 * np.expm1(0.2 * TIMES) / 0.2
    return 0.5 * TIMES ** {"exponential": 1.0, "weibull": 0.8}[baseline]


def frailties(law, variance, count, rng):
    """Except under the gamma law, `variance` is that of a normal part of log Z, and Z's mean is not 1."""
    if law == "gamma":
        return rng.gamma(1 / variance, variance, count)
    means = rng.choice([-3, 3], count) if law == "mixture" else 0
    return np.exp(np.sqrt(variance) * (means + rng.normal(size=count)))


@functools.cache
def truth(baseline, law, variance):
    """sigma2 is the variance of the frailty once it is scaled to a mean of 1."""
    log_z, sd = np.linspace(-40, 15, 551), np.sqrt(variance)
    if law == "gamma":
        weights = stats.gamma.pdf(np.exp(log_z), 1 / variance, scale=variance) * np.exp(log_z)
    else:
        weights = sum(stats.norm.pdf(log_z, mean * sd, sd) for mean in ((-3, 3) if law == "mixture" else (0,)))
    weights /= weights.sum()
    treated, untreated = (
        np.exp(-np.outer(cumulative_hazard(baseline), np.exp(log_z + effect))) @ weights for effect in (EFFECT, 0)
    )
    return {
        "scale.trt": EFFECT,
        "sigma2": weights @ np.exp(2 * log_z) / (weights @ np.exp(log_z)) ** 2 - 1,
        "estimand.lle": integrate.simpson(treated - untreated, x=TIMES),
    }
