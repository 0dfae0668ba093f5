"""A signal stops a command even while it is inside one long call to a kernel."""

import json
import signal
import subprocess
import sys
import time

import pytest

import dcoxsim
from tests.support import grid_of

# The real program, whose first fit enters compiled code that never returns.
ENDLESS = """
import numba
from dcoxsim.cli import main
from dcoxsim.compiler.jit import _Kernel

@numba.njit("float64(float64)", nogil=True)
def endless(x):
    while x > 0:
        x = x ** 0.5 + 1
    return x

def call(kernel, *arguments):
    if kernel.py_func.__name__ in ("estimate", "simulate"):
        print("fitting", flush=True)
        endless(1.0)
    return usual_call(kernel, *arguments)

usual_call, _Kernel.__call__ = _Kernel.__call__, call
main()
"""


@pytest.mark.parametrize(
    ("arguments", "stop"),
    [("run grid.yaml --workers 1", signal.SIGINT), ("fit data.csv", signal.SIGINT), ("fit data.csv", signal.SIGTERM)],
)
def test_a_signal_does_not_wait_for_the_kernel(tmp_path, data, arguments, stop):
    (tmp_path / "grid.yaml").write_text(json.dumps(grid_of()))
    data.to_csv(tmp_path / "data.csv", index=False)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen([sys.executable, "-c", ENDLESS, *arguments.split()], cwd=tmp_path, **pipes)
    try:
        assert process.stdout.readline() == "fitting\n"
        time.sleep(0.2)
        process.send_signal(stop)
        errors = process.communicate(timeout=10)[1]
    finally:
        process.kill()
    assert process.returncode == 128 + stop
    assert errors.count("Stopped.") == 1
    assert "Traceback" not in errors
    if arguments.startswith("run"):
        assert "the same command carries on" in errors
        assert dcoxsim.run(grid_of(), tmp_path / "results").computed == 20
