"""Model checks and predictions on a million rows with 10 + 10 terms, each as a whole process."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.tools import show
from tests.support import COMMAND

EFFECT = "--data data.csv --at x0=1 --versus x0=0 --given 5"
JOBS = [
    "fit data.csv --save fit.json",
    "fit data.csv --no-profile",
    "fit data.csv --no-profile --term-tests",
    "fit data.csv --no-profile --residuals residuals.csv",
    "fit data.csv --no-profile --plot-diagnostics checks.png",
    "fit stacked.csv --imputation copy",
    f"predict fit.json {EFFECT} --average --what survival",
    f"predict fit.json {EFFECT} --average --what quantile",
    f"predict fit.json {EFFECT} --average --what restricted_mean",
    f"predict fit.json {EFFECT} --average --what mean",
    f"predict fit.json {EFFECT} --what mean -o each.csv",
]


def write_data(folder, rows):
    """Weibull times in clusters of 100. The stacked file has as many rows, in five copies."""
    random, cluster = np.random.default_rng(1), np.arange(rows) // 100
    x = random.normal(size=(10, rows))
    rate = random.gamma(2, 0.5, cluster.max() + 1)[cluster] * np.exp(0.2 * x.sum(axis=0))
    death = 20 * (random.exponential(size=rows) / rate) ** (1 / (1.5 * np.exp(0.03 * x.sum(axis=0))))
    loss = random.uniform(0, 70, rows)
    columns = {"time": np.minimum(death, loss), "event": (death < loss).astype(int), "cluster": cluster}
    columns |= {f"x{index}": column for index, column in enumerate(x)}
    pyarrow.csv.write_csv(pa.table(columns), folder / "data.csv")
    stacked = {name: np.tile(column[: rows // 5], 5) for name, column in columns.items()}
    stacked["x0"] += random.normal(0, 0.2, rows)
    pyarrow.csv.write_csv(pa.table(stacked | {"copy": 1 + np.arange(rows) // (rows // 5)}), folder / "stacked.csv")


def cost(job, folder):
    """CPU time, which neighbours on the machine disturb less than the clock."""
    process = subprocess.Popen([*COMMAND, *job.split()], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{job} failed")
    return {"job": job, "CPU s": usage.ru_utime + usage.ru_stime, "MB": usage.ru_maxrss * 1024 / 1e6}


def main(rows=1_000_000):
    with tempfile.TemporaryDirectory() as folder:
        write_data(Path(folder), rows)
        show(f"{rows:,} rows, 10 + 10 terms", [cost(job, folder) for job in JOBS])
