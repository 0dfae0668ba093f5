"""What people and file systems do to a results folder."""

import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from pandas.testing import assert_frame_equal

import dcoxsim
from dcoxsim.study.store import locking
from dcoxsim.study.store import writing as store
from tests.support import STORED, contents, grid_of, rows_of, run_rows

pytestmark = pytest.mark.main_commands

GRID = grid_of(sigma2=[0, 1])


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED / "results-1", tmp_path / "results")


def edit_theta(folder, theta):
    manifest = json.loads((folder / "study.json").read_text())
    manifest["theta"]["smdqrciiwkf"] = theta
    (folder / "study.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("theta", [47.5, None, 0, -1, "47", float("nan")])
def test_an_edited_theta_is_refused_by_every_command(stored, theta):
    edit_theta(stored, theta)
    before = contents(stored)
    for command in (dcoxsim.summarize, dcoxsim.generate, lambda to: dcoxsim.run(STORED / "grid-1.yaml", to)):
        with pytest.raises(dcoxsim.InputError, match="was edited"):
            command(stored)
    assert contents(stored) == before


def test_an_edited_theta_is_refused_without_the_table_of_scenarios(stored):
    edit_theta(stored, 30.0)
    (stored / "scenarios.parquet").unlink()
    before = contents(stored)
    with pytest.raises(dcoxsim.InputError, match=r"theta of scenario smdqrciiwkf: 30.0 there, 47.487\d* here"):
        dcoxsim.run(STORED / "grid-1.yaml", stored, replicates=4)
    with pytest.raises(dcoxsim.InputError, match=r"different studies:\s+theta"):
        dcoxsim.summarize([stored, STORED / "results-1"])
    assert contents(stored) == before


def test_a_theta_that_another_machine_rounded_differently_is_kept(stored):
    edit_theta(stored, 47.48733293)
    assert dcoxsim.run(STORED / "grid-1.yaml", stored, replicates=4).computed == 4
    assert "47.48733293" in (stored / "study.json").read_text()


def test_stray_files_are_named_and_left_alone(cli, stored, caplog):
    expected, (part,) = cli("summarize", stored).stdout, (stored / "replicates").iterdir()
    strays = [part.with_name(name) for name in ("Thumbs.db", f"{part.name}~", "summary.parquet")]
    for stray in strays:
        stray.write_text("no part")
    assert cli("summarize", stored).stdout == expected
    for command in (["summarize", stored], ["status", stored], ["run", STORED / "grid-1.yaml", "--replicates", 4]):
        caplog.clear()
        cli(*command)
        assert all(stray.name in caplog.text for stray in strays)
    assert all(stray.exists() for stray in strays)
    part.write_text("damaged")
    assert f"{part.name} is truncated" in cli("summarize", stored, code=1).stderr


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, None], ids=str)
def without_locks(request, monkeypatch):
    """The file system refuses every lock or, with None, grants every lock."""

    def flock(_descriptor, _operation):
        if request.param is not None:
            raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return run_rows(GRID, tmp_path_factory.mktemp("usual"))


@pytest.mark.usefixtures("without_locks")
@pytest.mark.parametrize("runs", [1, 2])
def test_runs_take_turns_without_working_locks(tmp_path, monkeypatch, usual, runs):
    writers, counts, write_whole = [], [], store.write_whole

    def write_slowly(path, content):
        writers.append(path)
        time.sleep(0.1)
        counts.append(len(writers))
        write_whole(path, content)
        writers.remove(path)

    monkeypatch.setattr(store, "write_whole", write_slowly)
    with ThreadPoolExecutor() as threads:
        list(threads.map(lambda _: dcoxsim.run(GRID, tmp_path, workers=1, progress=False), range(runs)))
    assert max(counts) == 1
    assert_frame_equal(rows_of(tmp_path), usual, check_exact=True)


@pytest.mark.parametrize("host", ["this", "another"])
def test_the_lock_of_a_killed_run_is_taken_over(tmp_path, monkeypatch, usual, host):
    script = f"""
import os, pathlib, socket
from dcoxsim.study.store import locking
locking.LEASE_SECONDS = 0.5
if {host == "another"}:
    socket.gethostname = lambda: "another"
with locking.folder_lock(pathlib.Path.cwd()):
    os._exit(0)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / ".lease").exists()
    monkeypatch.setattr(locking, "LEASE_SECONDS", 0.5)
    assert_frame_equal(run_rows(GRID, tmp_path), usual, check_exact=True)
