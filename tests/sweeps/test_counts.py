"""A quick share of `python -m benchmarks.counts`."""

from importlib import import_module
from pathlib import Path

import pytest
from sweeps.helpers import sweep

from headcount.graphs.families import FAMILIES


@pytest.fixture
def counts(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    return import_module("benchmarks.counts")


def test_the_full_check_has_every_family_and_10_000_runs(counts):
    assert {graph.partition(":")[0] for graph in counts.graphs()} == set(FAMILIES)
    assert len(counts.graphs()) * counts.TRIALS >= 10_000


def test_both_new_counters_are_right_on_every_family(counts):
    graphs = counts.graphs(largest=16)
    rows = sweep(graphs, protocols=counts.PROTOCOLS, trials=2, workers=2)
    for protocol in counts.PROTOCOLS:
        assert counts.tally(rows, protocol) == (2 * len(graphs), 2 * len(graphs))
