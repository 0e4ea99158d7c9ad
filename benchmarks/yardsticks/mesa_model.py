"""The protocol in Mesa, with its edges drawn by the model and no data collector."""

import time
from typing import Any

import mesa


class CountingState(mesa.Agent):
    def __init__(self, model: mesa.Model, state: Any) -> None:
        super().__init__(model)
        self.state = state


class Counting(mesa.Model):
    def __init__(self, transition: Any, states: list[Any], edges: list[list[int]]) -> None:
        super().__init__(rng=1)
        self.transition = transition
        agents = [CountingState(self, state) for state in states]
        self.edges = [(agents[u], agents[v]) for a, b in edges for u, v in ((a, b), (b, a))]

    def step(self) -> None:
        """One unit of parallel time: as many interactions as there are agents."""
        transition = self.transition
        for u, v in self.random.choices(self.edges, k=len(self.agents)):
            u.state, v.state = transition(u.state, v.state)


def run(transition: Any, states: list[Any], edges: list[list[int]], steps: int) -> float:
    """The seconds that the interactions took."""
    model = Counting(transition, states, edges)
    started = time.perf_counter()
    for _ in range(steps // len(states)):
        model.step()
    return time.perf_counter() - started
