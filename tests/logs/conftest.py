import sys

import pytest

import headcount

OWN_PROTOCOL = """
from pathlib import Path
from typing import NamedTuple
from headcount import Protocol

Path("imported").touch()

class State(NamedTuple):
    size: int = 1

def grow(u, v):
    return State(u.size * FACTOR + 1), State(-v.size)

FACTOR = {factor}
growth = Protocol(initial=State(), transition=grow, output=lambda state: state.size)
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


@pytest.fixture(scope="session")
def karate(tmp_path_factory):
    """A finished log of 2,525 steps. Tests must not change it."""
    log = tmp_path_factory.mktemp("logs") / "karate.jsonl"
    headcount.count("karate", seed=1, log=log)
    return log


@pytest.fixture
def own_protocol(tmp_path):
    """Writes a protocol whose numbers grow by a factor, and which leaves a mark when imported."""

    def write(factor=2**31):
        # Protocol files are cached by content, and each test wants to see the import.
        (tmp_path / "own.py").write_text(f"{OWN_PROTOCOL.format(factor=factor)}# {tmp_path}\n")
        return "own.py:growth"

    return write
