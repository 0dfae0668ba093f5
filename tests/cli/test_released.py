"""What was released keeps working. Lines are added to tests/released.txt, and never taken away."""

import pytest

import dcoxsim
from tests.interface import all_facts, broken_promises, python_facts
from tests.support import ROOT

pytestmark = pytest.mark.main_commands

RELEASED = set((ROOT / "tests" / "released.txt").read_text().splitlines())


@pytest.mark.usefixtures("cli")  # which restores the logger
def test_the_released_interface_is_whole():
    assert broken_promises(RELEASED, all_facts()) == []


@pytest.mark.parametrize(
    ("status", "broken"),
    [
        (lambda results="results", *, more=1: None, []),
        (lambda results, more: None, ["new: function status: requires more"]),
        (lambda *, results: None, ["no longer true: function status: takes results in position 1"]),
    ],
)
def test_only_a_change_that_breaks_a_call_is_caught(monkeypatch, status, broken):
    monkeypatch.setattr(dcoxsim, "status", status)
    released = {fact for fact in RELEASED if fact.startswith("function status:")}
    assert broken_promises(released, set(python_facts())) == broken
