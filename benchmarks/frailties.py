"""How often the intervals of `--frailties` hold the frailty that generated a cluster."""

import numpy as np
import pandas as pd

import dcoxsim

DESIGNS = [(10, 300, 0.5), (5, 60, 0.5), (10, 30, 0.1), (10, 30, 2.0), (50, 20, 0.5), (200, 2, 1.0)]


def coverage(clusters: int, size: int, variance: float, replicates: int) -> tuple[float, float]:
    """The share of 95% intervals that cover, with its Monte Carlo error. Weibull times, one covariate, 40% censored."""
    random, shares = np.random.default_rng(1), []
    for _ in range(replicates):
        frailty, x = random.gamma(1 / variance, variance, clusters), random.integers(0, 2, clusters * size)
        death = 20 * (random.exponential(size=len(x)) / (np.repeat(frailty, size) * np.exp(0.5 * x))) ** (1 / 1.5)
        loss = random.uniform(0, 2.5 * np.quantile(death, 0.6), len(x))
        data = pd.DataFrame({"time": np.minimum(death, loss), "event": death < loss, "x": x})
        data["cluster"] = np.repeat(np.arange(clusters), size)
        table = dcoxsim.fit(data, scale="x", shape="1", profile=False).frailties()
        shares.append(np.mean((table["lower"] <= frailty) & (frailty <= table["upper"])))
    return float(np.mean(shares)), float(np.std(shares) / np.sqrt(replicates))


def main() -> None:
    for design in DESIGNS:
        share, error = coverage(*design, replicates=500)
        print("{} clusters of {}, sigma2 {}:".format(*design), f"{share:.1%} ({error:.1%})", flush=True)
