import sys

import pytest
from commands import records
from hosting.servers import Broker

import headcount


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.delenv("HEADCOUNT_BROKER", raising=False)


@pytest.fixture
def unstarted(tmp_path):
    with Broker(tmp_path) as broker:
        yield broker


@pytest.fixture
def broker(unstarted):
    unstarted.start()
    return unstarted


@pytest.fixture
def same_run():
    """Runs with these options on hosts, and checks the log against that of one process."""

    def run(hosting, *, until=None, graph="regular:n=100,d=4", **options):
        options = {"seed": 1, "overwrite": True} | options
        here = headcount.count(graph, log="here.jsonl", **options)
        there = headcount.count(graph, log="there.jsonl", until=until, **options, **hosting)
        assert there == here
        assert records("there.jsonl") == records("here.jsonl")
        return there

    return run


@pytest.fixture(params=["processes", "broker"])
def two_hosts(request):
    if request.param == "processes":
        return {"processes": 2}
    broker = request.getfixturevalue("broker")
    broker.add_hosts(2)
    return {"broker": broker.url, "hosts": 2}
