import logging

import pytest
from click.testing import CliRunner
from hypothesis import settings

import dcoxsim
from dcoxsim.cli import command_line
from dcoxsim.compiler.jit import load
from dcoxsim.study.kernel.replicates import simulate
from tests.support import ROOT, grid_of, require

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_sessionstart():
    load(simulate)  # once, before the test workers start


@pytest.fixture(scope="session")
def reference():
    folder = ROOT.parent / "shared" / "reference"
    require(folder.is_dir(), f"the reference values in {folder}")
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, code=0, stdin=None):
        result = CliRunner().invoke(command_line, list(map(str, arguments)), stdin, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    yield invoke
    logging.getLogger("dcoxsim").handlers = []


@pytest.fixture
def data():
    return dcoxsim.generate(grid_of(clusters=30))
