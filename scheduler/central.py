"""The actor engine: a central scheduler sends the agents their tickets, and an observer follows.

Interactions that share no agent commute. So the scheduler sends whole windows of steps ahead,
each agent takes its own tickets in order, and the outcome is that of a sequential loop.

The price is that agents may be past the step at which a run stops. The scheduler then withdraws
all tickets, by starting a new *generation*. Before those agents are next needed, each gets a
`SetState` with its state at that step.
"""

from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from itertools import count
from typing import TypeVar

import numpy as np
import trio

from headcount.actors.messages import (
    COORDINATOR,
    AgentMessage,
    Answer,
    Deliver,
    GetState,
    Message,
    SetState,
    Spawn,
)
from headcount.actors.transports.base import Endpoint
from headcount.protocols.rules import Rules
from headcount.protocols.survey import FrozenStates
from headcount.scheduler.edges import EdgeStream
from headcount.scheduler.engine import Engine, Goal
from headcount.scheduler.faults import FaultStream
from headcount.scheduler.hosts import Hosts, OpenHosts, open_local_host
from headcount.scheduler.nurseries import open_plain_nursery
from headcount.scheduler.observer import Observer
from headcount.scheduler.placement import Placement
from headcount.scheduler.ranges import RangeTracker
from headcount.scheduler.windows import Window

S = TypeVar("S")

FIRST_WINDOW = 64

#: Agents that a host starts before other tasks get a turn.
SPAWNED_AT_A_TIME = 256


def window_size(agents: int) -> int:
    """Large enough that one `Meet` serves many of an agent's interactions."""
    return max(512, min(8 * agents, 1 << 19))


class ActorEngine(Engine[S]):
    """Made by `open_actors`."""

    def __init__(
        self,
        rules: Rules[S],
        edges: EdgeStream,
        faults: FaultStream,
        observer: Observer[S],
        hosts: Hosts,
        window: int,
    ) -> None:
        self.listeners = observer.listeners
        self._rules = rules
        self._edges = edges
        self._faults = faults
        self._observer = observer
        self._window = window
        self._endpoint = Endpoint(COORDINATOR, hosts.transport)
        self._placement = Placement.for_graph(edges.topology, hosts.size)
        self._generation = 0
        #: The agents that may be past `step`.
        self._ahead: list[int] = []
        self._request_numbers = count()
        self._requests: dict[int, trio.MemorySendChannel[S]] = {}

    @property
    def step(self) -> int:
        return self._observer.step

    @property
    def states(self) -> Sequence[S]:
        return self._observer.states

    def frozen_states(self) -> Sequence[S]:
        return FrozenStates(self._observer.states)

    async def spawn_agents(self) -> None:
        """Start each agent on its host, and wait until all are running."""
        last_agents = []
        for host in range(self._placement.hosts):
            agents = np.flatnonzero(self._placement.host_of == host).tolist()
            last_agents += agents[-1:]
            for first in range(0, len(agents), SPAWNED_AT_A_TIME):
                some = enumerate(agents[first : first + SPAWNED_AT_A_TIME], first)
                self._send(host, (Spawn(number, self.states[agent]) for number, agent in some))
                await trio.lowlevel.checkpoint()
        for agent in last_agents:
            await self.ask(agent)

    @trio.lowlevel.enable_ki_protection
    async def receive(self) -> None:
        """Take the hosts' batches, until cancelled."""
        while True:
            batch = await self._endpoint.receive()
            if batch.generation == self._generation:
                self._observer.receive(batch.messages)
            for message in batch.messages if self._requests else ():
                if isinstance(message, Answer) and message.request in self._requests:
                    self._requests.pop(message.request).send_nowait(message.state)

    @trio.lowlevel.enable_ki_protection
    async def run(self, goal: Goal[S]) -> bool:
        self._rewind()
        scheduling = trio.CancelScope()

        async def schedule() -> None:
            with scheduling:
                await self._schedule(goal)

        def on_end_found() -> None:
            scheduling.cancel()
            self._withdraw_tickets()

        try:
            async with open_plain_nursery() as nursery:
                nursery.start_soon(schedule, name="headcount scheduler")
                is_reached = await self._observer.follow(goal, on_end_found)
                scheduling.cancel()
            return is_reached
        finally:
            self._ahead = self._observer.agents_ahead()
            self._observer.forget_uncommitted()
            if self._ahead:
                self._withdraw_tickets()

    @trio.lowlevel.enable_ki_protection
    async def _schedule(self, goal: Goal[S]) -> None:
        """Send window after window, at most two ahead of the observer."""
        sent, size = self.step, FIRST_WINDOW
        while size := min(size, self._window, goal.last_step - sent):
            if goal.forced:
                pairs = np.array([goal.forced] * size, np.int32)
            else:
                pairs = self._edges.draw(sent + 1, size)
            window = Window(sent + 1, pairs, self._faults)
            self._observer.expect(window)
            for host, messages in window.messages(self._placement):
                self._send(host, messages)
            del window, messages
            await self._observer.wait_for_step(sent)
            # Starting small keeps a short run from paying for a long window.
            sent, size = sent + size, 8 * size

    def _withdraw_tickets(self) -> None:
        self._generation += 1
        for host in range(self._placement.hosts):
            self._send(host, ())

    def _rewind(self) -> None:
        ahead, self._ahead = self._ahead, []
        self._deliver((agent, SetState(self.states[agent])) for agent in ahead)

    def _deliver(self, messages: Iterable[tuple[int, AgentMessage]]) -> None:
        batches = defaultdict(list)
        for agent, message in messages:
            host, number = self._placement.address(agent)
            batches[host].append(Deliver(number, message))
        for host, batch in batches.items():
            self._send(host, batch)

    def _send(self, host: int, messages: Iterable[Message]) -> None:
        self._endpoint.send(host, self._generation, messages)

    @trio.lowlevel.enable_ki_protection
    async def ask(self, agent: int) -> S:
        self._rewind()
        request = next(self._request_numbers)
        self._requests[request], answer = trio.open_memory_channel[S](1)
        try:
            self._deliver([(agent, GetState(request))])
            return await answer.receive()
        finally:
            self._requests.pop(request, None)

    def track_ranges(self) -> Callable[[], dict[str, tuple[int, int]]]:
        tracker = RangeTracker(self._rules.layout, self.states)
        self.listeners.append(tracker)
        return tracker.ranges.copy


@asynccontextmanager
async def open_actors(
    rules: Rules[S],
    edges: EdgeStream,
    faults: FaultStream,
    states: Sequence[S],
    step: int = 0,
    *,
    open_hosts: OpenHosts = open_local_host,
    window: int | None = None,
) -> AsyncIterator[ActorEngine[S]]:
    """Start an agent for each of the states, which are those after `step`, and yield the engine.

    `window` is the most steps that are sent at a time. Leaving the block, in any way, ends every
    agent and waits for it.
    """
    async with open_hosts(rules) as hosts, open_plain_nursery() as nursery:
        observer = Observer(rules.transition, states, step)
        window = window or window_size(len(states))
        engine = ActorEngine(rules, edges, faults, observer, hosts, window)
        nursery.start_soon(engine.receive, name="headcount observer")
        await engine.spawn_agents()
        yield engine
        nursery.cancel_scope.cancel()
