"""Reads a large edge list with headcount and with networkx, each in a fresh process.

Run as `python -m benchmarks.reading`, on Linux or macOS. It takes about three minutes and 2 GB.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple, TypeVar

import networkx as nx
import numpy as np

from headcount.graphs.files import read_graph_file

EDGES = 5_000_000
EDGES_PER_NODE = 10
#: The file's kind, how it spells a row, and what networkx should make of a name.
KINDS = [("numbers", "{}\t{}\n", int), ("names", "user{}\tuser{}\n", str)]

T = TypeVar("T")


class Cost(NamedTuple):
    cpu_seconds: float
    peak_bytes: int
    nodes: int


def write_edge_list(path: Path, edges: int, row: str) -> None:
    ends = np.random.default_rng(1).integers(edges // EDGES_PER_NODE, size=(edges, 2))
    with path.open("w") as file:
        for piece in np.array_split(ends, 100):
            file.writelines(row.format(u, v) for u, v in piece.tolist())


def with_headcount(path: Path) -> Cost:
    return _cost(lambda: read_graph_file(path).topology.nodes)


def with_networkx(path: Path, nodetype: type) -> Cost:
    kept = []  # so that freeing the graph is not timed

    def read() -> int:
        kept.append(nx.read_edgelist(path, nodetype=nodetype))
        return len(kept[0])

    return _cost(read)


def _cost(read: Callable[[], int]) -> Cost:
    """The memory is the whole process's, with the interpreter and the same imports for both."""
    start = time.process_time()
    nodes = read()
    seconds = time.process_time() - start
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit, nodes)


def _apart(job: Callable[..., T], *arguments: object) -> T:
    """A process's peak memory never falls, and a child inherits it, so each job gets its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def _median_cost(path: Path) -> Cost:
    """These runs are short enough for noise to matter."""
    return sorted(_apart(with_headcount, path) for _ in range(3))[1]


def main() -> None:
    print(
        f"| {EDGES:,} edges between | speed, against networkx | memory, against networkx "
        "| time, against a tenth of the edges |"
    )
    print("|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        large, small = Path(folder, "large.txt"), Path(folder, "small.txt")
        for kind, row, nodetype in KINDS:
            _apart(write_edge_list, large, EDGES, row)
            _apart(write_edge_list, small, EDGES // 10, row)
            ours, tenth = _median_cost(large), _median_cost(small)
            theirs = _apart(with_networkx, large, nodetype)
            assert ours.nodes == theirs.nodes
            print(
                f"| {kind} "
                f"| {theirs.cpu_seconds / ours.cpu_seconds:.1f}× "
                f"({ours.cpu_seconds:.1f} s, {theirs.cpu_seconds:.1f} s) "
                f"| {ours.peak_bytes / theirs.peak_bytes:.2f}× "
                f"({ours.peak_bytes / 1e6:,.0f} MB, {theirs.peak_bytes / 1e6:,.0f} MB) "
                f"| {ours.cpu_seconds / tenth.cpu_seconds:.1f}× |"
            )


if __name__ == "__main__":
    main()
