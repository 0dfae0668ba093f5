"""This code against the first release, as whole processes that take turns. It needs the git history."""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import dcoxsim
from benchmarks.tools import show
from tests.support import BASELINES, ROOT, grid_of, tool

RELEASE = "c678cc5"
ROUNDS = 3


def unpack_release(folder):
    archive = subprocess.run([tool("git"), "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def process_seconds(source, cache, arguments):
    """In an empty folder, so that no run resumes another."""
    environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(cache)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        command = [sys.executable, "-m", "dcoxsim", *map(str, arguments)]
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        return time.perf_counter() - started


def jobs(folder):
    def study(name, replicates, **axes):
        grid = grid_of(settings={"replicates": replicates}, baseline=list(BASELINES.values()), **axes)
        (folder / name).write_text(json.dumps(grid))
        return ["run", folder / name, "--workers", 1]

    dcoxsim.generate("quick").to_csv(folder / "small.csv", index=False)
    return {
        "`fit` on a small file": ["fit", folder / "small.csv"],
        "Table 1 at 100 replicates": ["run", "table1", "--replicates", 100],
        "n = 3,000 in pairs": study("pairs.yaml", 12_000, n=3000, clusters=1500),
        "n = 300, 80% censored": study("censored.yaml", 20_000, n=300, clusters=10, censoring=0.8),
    }


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        unpack_release(folder / "release")
        sides, work = [(folder / "release", folder / "old"), (ROOT, folder / "new")], jobs(folder)
        old, new = (process_seconds(*side, work["`fit` on a small file"]) for side in sides)
        rows = [{"job": "the first `fit`, which compiles", "seconds": new, "times as fast": old / new}]
        for side in sides:
            process_seconds(*side, ["run", "quick", "--replicates", 1])
        for job, arguments in work.items():
            pairs = [[process_seconds(*side, arguments) for side in sides] for _ in range(ROUNDS)]
            ratio = statistics.median(old / new for old, new in pairs)
            rows.append({"job": job, "seconds": statistics.median(new for _, new in pairs), "times as fast": ratio})
    show(f"Against the release {RELEASE}", rows)
