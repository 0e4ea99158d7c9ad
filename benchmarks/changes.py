"""Counting while the graph changes: the cost of a change, recounts, and whether they are right."""

import random
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import median

import networkx as nx
import trio

import headcount
from benchmarks.timing import print_table, ratios, spread

RUNS = 10_000
DYNAMIC = "count-dynamic"


def is_right(seed: int) -> bool:
    """One run with random changes and half-drops, against the components that networkx finds."""
    choose = random.Random(seed)
    graph = nx.gnp_random_graph(choose.randint(2, 12), choose.uniform(0.2, 0.9), seed)
    result = headcount.count(
        graph,
        protocol=DYNAMIC,
        seed=seed,
        churn=choose.randint(1, 8),
        churn_every=choose.choice([1, 10, 100, 500]),
        half_drop=choose.choice([0, 0.001]),
    )
    for past in result.changes:
        if past["change"] == "leave":
            graph.remove_node(past["node"])
        else:
            edit = graph.remove_edge if past["change"] == "unlink" else graph.add_edge
            edit(past["node"], past["other"])
    sizes = {node: len(part) for part in nx.connected_components(graph) for node in part}
    return result.status == "stable" and dict(result.outputs) == sizes


def correctness() -> None:
    with ProcessPoolExecutor() as pool:
        right = sum(pool.map(is_right, range(RUNS), chunksize=100))
    print(f"Every agent had its component's size in {right:,} of {RUNS:,} runs.\n")
    assert right == RUNS


def recounts() -> None:
    rows = []
    for graph, seeds in (("karate", 101), ("regular:n=1000,d=8", 51), ("regular:n=100000,d=8", 15)):
        fresh, left, joined = [], [], []
        for seed in range(seeds):
            options = {"protocol": DYNAMIC, "engine": "compiled"}
            fresh.append(steps := headcount.count(graph, seed=seed, **options).steps)
            for found, change in ((left, ("leave", 5)), (joined, ("join", "new", 5))):
                result = headcount.count(
                    graph, seed=seed, changes=[(steps + 1, *change)], **options
                )
                assert result.output == result.nodes
                found.append(result.changes[0]["settled_after"] or 0)
        figures = (f"{median(it):,.0f}" for it in (fresh, left, joined))
        rows.append((graph, str(seeds), *figures, spread(ratios(left, fresh), "×")))
    heading = ["graph", "seeds", "count", "after a departure", "after a join", "departure ÷ count"]
    print_table(heading, rows)


async def cost(agents: int, is_running: bool) -> float:
    """Microseconds for an agent to join with four links and to leave again."""
    graph, rounds = f"regular:n={agents},d=8", 2000
    async with headcount.open_population(graph, protocol=DYNAMIC, seed=1) as population:
        await population.join("first", [0])
        if is_running:
            await population.start()
        started = time.perf_counter()
        for at in range(rounds):
            await population.join("visitor", [(at + k) % agents for k in range(4)])
            await population.leave("visitor")
        return (time.perf_counter() - started) / rounds * 1e6


def costs() -> None:
    rows = [
        (name, *(f"{trio.run(cost, agents, is_running):,.0f} µs" for agents in (1_000, 30_000)))
        for name, is_running in (("standing still", False), ("running", True))
    ]
    print_table(["a join and a departure", "n = 1,000", "n = 30,000"], rows)


if __name__ == "__main__":
    costs()
    recounts()
    correctness()
