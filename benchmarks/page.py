"""The size of the replay page for a million interactions, and the time to make it.

A small population gets many keyframes and a large one gets large ones, so both are measured.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import headcount
from benchmarks.timing import print_table
from headcount.view.content import gather
from headcount.view.page import render

STEPS = 1_000_000
#: None of these is stable within STEPS.
GRAPHS = ["cycle:n=300", "torus:side=40,dim=2", "regular:n=10000,d=8"]


def measure(graph: str, log: Path) -> list[str]:
    result = headcount.count(graph, seed=1, max_steps=STEPS, log=log, overwrite=True)
    started = time.perf_counter()
    content = gather(str(log), None)
    assert content.steps == STEPS
    size = len(render(content.data))
    seconds = time.perf_counter() - started
    return [
        f"`{graph}`",
        f"{content.steps:,}",
        f"{content.frames:,}",
        f"{log.stat().st_size / 1e6:,.0f} MB",
        f"{size / 1e6:.1f} MB",
        f"{seconds / result.seconds:.1f}×",
    ]


def main() -> None:
    heading = [
        "graph",
        "interactions",
        "keyframes",
        "log",
        "page",
        "time ÷ the run's",
    ]
    with TemporaryDirectory() as folder:
        print_table(heading, (measure(graph, Path(folder, "run.jsonl")) for graph in GRAPHS))


if __name__ == "__main__":
    main()
