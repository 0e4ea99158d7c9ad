"""How a population at full speed treats its host: python -m benchmarks.embedding

The host sleeps for 10 ms at a time and notes how late it wakes, while 1,000 agents run the exact
counting protocol flat out in the background. Stable populations are replaced by new ones, so the
heartbeat also sees them open and close.
"""

import asyncio
import itertools
import time
from collections.abc import Awaitable, Callable
from importlib.util import find_spec
from statistics import quantiles
from typing import Any, NamedTuple

import trio

import headcount
from benchmarks.timing import print_table, ratios, spread

GRAPH = "regular:n=1000,d=8"
BEAT = 0.010
SEEDS = range(1, 3)
ROUNDS = 5

MOST_LATE_MS = 50
LEAST_RATE = 0.8


class Measure(NamedTuple):
    steps_a_second: float
    lateness_ms: list[float]


async def beat(sleep: Callable[[float], Awaitable[None]], lateness_ms: list[float]) -> None:
    while True:
        due = time.perf_counter() + BEAT
        await sleep(BEAT)
        lateness_ms.append(1000 * (time.perf_counter() - due))


async def count_all(open_population: Callable[..., Any]) -> float:
    steps, started = 0, time.perf_counter()
    for seed in SEEDS:
        async with open_population(GRAPH, seed=seed) as population:
            await population.start()
            steps += (await population.wait()).steps
    return steps / (time.perf_counter() - started)


async def under_trio() -> Measure:
    lateness_ms: list[float] = []
    async with trio.open_nursery() as nursery:
        nursery.start_soon(beat, trio.sleep, lateness_ms)
        rate = await count_all(headcount.open_population)
        nursery.cancel_scope.cancel()
    return Measure(rate, lateness_ms)


async def under_asyncio() -> Measure:
    lateness_ms: list[float] = []
    async with asyncio.TaskGroup() as group:
        heart = group.create_task(beat(asyncio.sleep, lateness_ms))
        rate = await count_all(headcount.aio.open_population)
        heart.cancel()
    return Measure(rate, lateness_ms)


def hosts() -> dict[str, Callable[[], Measure]]:
    found = {"trio": lambda: trio.run(under_trio), "asyncio": lambda: asyncio.run(under_asyncio())}
    if find_spec("uvloop"):
        import uvloop

        found["uvloop"] = lambda: uvloop.run(under_asyncio())
    return found


def main() -> None:
    headcount.count(GRAPH, max_steps=1)  # Late imports are not what is measured.
    measures: dict[str, list[Measure]] = {name: [] for name in hosts()}
    for _, (name, measure) in itertools.product(range(ROUNDS), hosts().items()):
        measures[name].append(measure())
    trio_rates = [it.steps_a_second for it in measures["trio"]]
    rows = []
    for name, rounds in measures.items():
        rates = [it.steps_a_second for it in rounds]
        late = [quantiles(it.lateness_ms, n=100, method="inclusive")[-1] for it in rounds]
        beats = [ms for it in rounds for ms in it.lateness_ms]
        worst = f"{max(beats):.0f} ms of {len(beats):,}"
        share = spread(ratios(rates, trio_rates), "×")
        rows.append([name, spread(late, " ms"), worst, spread(rates), share])
    print_table(
        [
            "host",
            f"10 ms heartbeat late, 99th percentile (target ≤ {MOST_LATE_MS} ms)",
            "latest beat",
            "steps a second",
            f"against trio (target ≥ {LEAST_RATE})",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
