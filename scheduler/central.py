"""The actor engine: one task for each agent, and a central scheduler task that invites them.

Interactions that share no agent commute. So the scheduler sends whole windows ahead, each agent
takes its own seats in order, and the outcome is that of a sequential loop. The price is that
agents may be past the step at which a run stops. They are rewound before they are next needed.
"""

from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import TypeVar

import numpy as np
import trio

from headcount.actors.agent import agent
from headcount.actors.messages import Message, Question, Rewind
from headcount.protocols.rules import Rules
from headcount.protocols.survey import Census
from headcount.scheduler.edges import EdgeStream
from headcount.scheduler.engine import Engine, Goal
from headcount.scheduler.faults import FaultStream
from headcount.scheduler.nurseries import open_plain_nursery
from headcount.scheduler.observer import Observer
from headcount.scheduler.ranges import RangeTracker
from headcount.scheduler.windows import Window

S = TypeVar("S")

INBOX_SIZE = 4
FIRST_WINDOW = 64

#: Messages sent, or tasks started, before other tasks get a turn.
BURST = 256


def window_size(agents: int) -> int:
    """Large enough that an agent's inbox message is shared by many of its interactions."""
    return max(512, min(48 * agents, 1 << 19))


class ActorEngine(Engine[S]):
    def __init__(
        self,
        rules: Rules[S],
        edges: EdgeStream,
        faults: FaultStream,
        observer: Observer[S],
        inboxes: Sequence[trio.MemorySendChannel[Message[S]]],
        window: int,
    ) -> None:
        self.audience = observer.audience
        self._rules = rules
        self._edges = edges
        self._faults = faults
        self._observer = observer
        self._inboxes = inboxes
        self._window = window
        self._in_flight: deque[Window[S]] = deque()
        self._ahead: set[int] = set()
        self._rewinding = trio.Lock()

    @property
    def step(self) -> int:
        return self._observer.step

    @property
    def states(self) -> Sequence[S]:
        return self._observer.states

    def frozen_states(self) -> Sequence[S]:
        return Census(self._observer.states)

    async def pursue(self, goal: Goal[S]) -> bool:
        await self._rewind()
        outbox, windows = trio.open_memory_channel[Window[S]](1)
        scheduling = trio.CancelScope()

        async def schedule() -> None:
            with scheduling:
                await self._schedule(goal, outbox)

        def call_off() -> None:
            scheduling.cancel()
            for window in self._in_flight:
                window.venue.close()

        try:
            async with open_plain_nursery() as nursery:
                nursery.start_soon(schedule, name="headcount scheduler")
                reached = await self._observer.follow(windows, goal, call_off)
                scheduling.cancel()
        finally:
            call_off()
            for window in self._in_flight:
                if window.last_step > self.step:
                    self._ahead.update(window.guests)
            self._in_flight.clear()
        return reached

    async def _schedule(self, goal: Goal[S], observer: trio.MemorySendChannel[Window[S]]) -> None:
        drawn, size = self.step, FIRST_WINDOW
        # Each pause gives every agent a turn, so with many pauses they would run out of work.
        burst = max(BURST, len(self._inboxes) // 2)
        while count := min(size, self._window, goal.last_step - drawn):
            if goal.forced:
                pairs = np.array([goal.forced] * count, np.int32)
            else:
                pairs = self._edges.draw(drawn + 1, count)
            window = Window[S](drawn + 1, pairs, self._faults, self._observer.litter)
            await observer.send(window)
            while self._in_flight and self._in_flight[0].last_step <= self.step:
                self._in_flight.popleft()
            self._in_flight.append(window)
            for sent, (guest, invitation) in enumerate(window.invitations(), 1):
                self._observer.litter.shed()
                try:
                    self._inboxes[guest].send_nowait(invitation)
                except trio.WouldBlock:
                    await self._inboxes[guest].send(invitation)
                if sent % burst == 0:
                    await trio.lowlevel.checkpoint()
            # Starting small keeps a short pursuit from paying for a long window.
            drawn, size = drawn + count, 8 * count
        observer.close()

    async def _rewind(self) -> None:
        async with self._rewinding:
            for late in list(self._ahead):
                message = Rewind(self.states[late])
                try:
                    self._inboxes[late].send_nowait(message)
                except trio.WouldBlock:
                    await self._inboxes[late].send(message)
                self._ahead.remove(late)

    async def ask(self, agent: int) -> S:
        await self._rewind()
        reply, answer = trio.open_memory_channel[S](1)
        await self._inboxes[agent].send(Question(reply))
        return await answer.receive()

    def track_ranges(self) -> Callable[[], dict[str, tuple[int, int]]]:
        tracker = RangeTracker(self._rules.layout, self.states)
        self.audience.append(tracker)
        return tracker.ranges.copy


@asynccontextmanager
async def open_actors(
    rules: Rules[S],
    edges: EdgeStream,
    faults: FaultStream,
    states: Sequence[S],
    step: int = 0,
    window: int | None = None,
) -> AsyncIterator[ActorEngine[S]]:
    """Start a task for each state. Leaving the block cancels them all, and waits for them."""
    async with open_plain_nursery() as nursery:
        inboxes = []
        for state in states:
            sender, inbox = trio.open_memory_channel[Message[S]](INBOX_SIZE)
            nursery.start_soon(agent, state, rules.transition, inbox, name="headcount agent")
            inboxes.append(sender)
            if len(inboxes) % BURST == 0:
                await trio.lowlevel.checkpoint()
        observer = Observer(states, step)
        yield ActorEngine(
            rules, edges, faults, observer, inboxes, window or window_size(len(states))
        )
        nursery.cancel_scope.cancel()
