"""What the benchmarks share: fair turns, medians with their spread, and tables."""

import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import median
from typing import TypeVar

T = TypeVar("T")

#: A child's own peak. `ru_maxrss` would include that of the parent from which it was forked.
_MEASURED = """
import atexit, sys
from headcount.__main__ import start
atexit.register(lambda: print(open("/proc/self/status").read(), file=sys.stderr))
start()
"""


def measured(*arguments: object, stdout: int = subprocess.PIPE) -> tuple[str, float]:
    """What a `headcount` command prints, and its peak in megabytes, on Linux."""
    child = [sys.executable, "-c", _MEASURED, *map(str, arguments)]
    done = subprocess.run(child, stdout=stdout, stderr=subprocess.PIPE, text=True)
    assert done.returncode in (0, 1), done.stderr
    return done.stdout, int(done.stderr.partition("VmHWM:")[2].split()[0]) / 1024


def peak_megabytes(*arguments: object) -> float:
    return measured(*arguments, stdout=subprocess.DEVNULL)[1]


def side_by_side(contestants: Mapping[str, Callable[[], T]], rounds: int = 5) -> dict[str, list[T]]:
    """Each contestant's figure for each round. They take turns, so a slow spell hits them all."""
    figures: dict[str, list[T]] = {name: [] for name in contestants}
    for _ in range(rounds):
        for name, measure in contestants.items():
            figures[name].append(measure())
    return figures


def ratios(numerators: Sequence[float], denominators: Sequence[float]) -> list[float]:
    return [a / b for a, b in zip(numerators, denominators, strict=True)]


def spread(figures: Sequence[float], unit: str = "") -> str:
    """Such as `4.21× (4.02–4.4)`: the median, then the least and the greatest."""
    return f"{_brief(median(figures))}{unit} ({_brief(min(figures))}–{_brief(max(figures))})"


def _brief(figure: float) -> str:
    return f"{figure:,.0f}" if abs(figure) >= 100 else f"{figure:.3g}"


def print_table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print("| " + " | ".join(heading) + " |")
    print("|---" * len(heading) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)
    print()
