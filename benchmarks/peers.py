"""Other programs on the same data. Theirs is one fit with no profile; ours is a whole replicate."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import lifelines
import numpy as np
from scipy import optimize

import dcoxsim
from benchmarks.tools import replicate_seconds, show, simulators
from tests.plain import Model
from tests.support import grid_of

NO_FRAILTY = {"name": "plain", "shape": [], "frailty": False}
DATA_SETS = 3


def in_r(package):
    def fit(data):
        if not shutil.which("Rscript"):
            return None
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(Path(folder) / "data.csv", index=False)
            command = ["Rscript", Path(__file__).with_suffix(".R"), package, Path(folder) / "data.csv"]
            printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        return tuple(map(float, printed[-2:])) or None

    return fit


def with_scipy(data):
    started, model = time.perf_counter(), Model.of(data, "weibull")
    start, bounds = [np.log(data["time"].median()), 0, 0, 0, 0, 0, 0.5], [(None, None)] * 6 + [(0, None)]
    with np.errstate(all="ignore"):
        found = optimize.minimize(lambda theta: -model.loglik(theta), start, bounds=bounds, tol=1e-11)
    return time.perf_counter() - started, -found.fun


def with_lifelines(data):
    started = time.perf_counter()
    fit = lifelines.WeibullAFTFitter().fit(data.drop(columns="cluster"), "time", "event")
    return time.perf_counter() - started, fit.log_likelihood_


PEERS = {
    "doubleCoxr": (in_r("doubleCoxr"), "double"),
    "parfm": (in_r("parfm"), "single"),
    "NumPy + scipy.optimize": (with_scipy, "double"),
    "lifelines": (with_lifelines, NO_FRAILTY),
}


def main():
    rows = []
    for name, (peer, fit) in PEERS.items():
        for n, clusters in ((300, 10), (1000, 100), (10_000, 100)):
            grid = grid_of(settings={"fits": [fit]}, n=n, clusters=clusters)
            (simulator,) = simulators(grid)
            count = 1 if name == "parfm" else DATA_SETS
            results = [peer(dcoxsim.generate(grid, replicate=replicate)) for replicate in range(count)]
            if None in results:
                print(f"{name} is not installed in R, and is left out.\n")
                break
            theirs, logliks = np.array(results).T
            ours, gap = replicate_seconds(simulator, 5_000_000), simulator.run(0, count).values["loglik"] - logliks
            rows.append({"peer": name, "n": n, "clusters": clusters, "its s": np.median(theirs), "our ms": 1e3 * ours})
            rows[-1] |= {"ratio": np.median(theirs) / ours, "log-likelihood gap": gap[np.abs(gap).argmax()]}
            rows[-1]["same maximum"] = "yes" if np.abs(gap).max() < 1e-2 else "NO"
    show("Weibull, 40% censoring, sigma2 = 1, one core", rows, 3)
