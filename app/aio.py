"""The same API for asyncio programs.

The agents are still trio tasks. Each population runs its own trio loop in a thread of its own,
which leaves the host's loop, signals and wake-up descriptor alone, and lets any number run side by
side. Predicates, filters and loggers are called in that thread.
"""

import weakref
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, Self, Unpack

from headcount.graphs.loading import Graph
from headcount.runs import api, population
from headcount.runs.bridge import Bridge, run_in_trio
from headcount.runs.events import BUFFER, Event, Filter, Mailbox, Overflow
from headcount.runs.options import Options
from headcount.runs.result import Result, Snapshot

__all__ = ["Population", "Subscription", "open_population", "run"]


async def run(
    graph: Graph, *, until: api.Predicate | None = None, **options: Unpack[Options]
) -> Result:
    """`headcount.run` for asyncio. If cancelled, it ends its agents, log and thread first."""
    return await run_in_trio(partial(api.run, graph, until=until, **options))


@asynccontextmanager
async def open_population(graph: Graph, **options: Unpack[Options]) -> AsyncIterator["Population"]:
    """`headcount.open_population` for asyncio.

    If a background run fails, the next call raises its error, or else the end of the block does.
    """
    async with Bridge(partial(population.open_population, graph, **options)) as bridge:
        yield Population(bridge)


class Population:
    """Each method is that of `headcount.Population`."""

    def __init__(self, bridge: Bridge[population.Population]) -> None:
        self._bridge = bridge
        self._inner = bridge.guest

    def __repr__(self) -> str:
        return repr(self._inner)

    @property
    def step(self) -> int:
        return self._inner.step

    @property
    def seed(self) -> int:
        return self._inner.seed

    @property
    def is_running(self) -> bool:
        return self._inner.is_running

    async def advance(self, steps: int = 1) -> Snapshot:
        return await self._bridge.call(partial(self._inner.advance, steps))

    async def run_until_stable(self) -> Result:
        return await self._bridge.call(self._inner.run_until_stable)

    async def run_until(self, predicate: api.Predicate) -> Result:
        return await self._bridge.call(partial(self._inner.run_until, predicate))

    async def interact(self, initiator: object, responder: object) -> Event:
        return await self._bridge.call(partial(self._inner.interact, initiator, responder))

    async def start(self, rate: float | None = None) -> None:
        await self._bridge.call(partial(self._inner.start, rate))

    async def pause(self) -> None:
        await self._bridge.call(self._inner.pause)

    async def resume(self) -> None:
        await self._bridge.call(self._inner.resume)

    async def wait(self) -> Result:
        return await self._bridge.call(self._inner.wait)

    async def snapshot(self) -> Snapshot:
        return await self._bridge.call(self._inner.snapshot)

    async def ask(self, node: object) -> Any:
        return await self._bridge.call(partial(self._inner.ask, node))

    def events(
        self,
        *,
        node: object = None,
        field: str | None = None,
        where: Filter | None = None,
        overflow: Overflow = "wait",
        buffer: int = BUFFER,
    ) -> "Subscription":
        mailbox = Mailbox(self._inner._run.plan, node, field, where, overflow, buffer)
        # The thread takes requests in order, so no later call can move the population first.
        self._bridge.soon(partial(self._inner._helm.subscribe, mailbox))
        return Subscription(self._bridge, mailbox)


class Subscription:
    """`headcount.Subscription` for asyncio."""

    def __init__(self, bridge: Bridge[Any], mailbox: Mailbox) -> None:
        self._bridge = bridge
        self._mailbox = mailbox
        self._fetched: deque[Event] = deque()
        self._unsubscribe = weakref.finalize(self, bridge.soon, mailbox.close)

    @property
    def missed(self) -> int:
        return self._mailbox.missed

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        # Another reader may have taken what was fetched.
        while not self._fetched:
            if not await self._bridge.call(self._fetch, if_closed=self._fetch_the_rest):
                raise StopAsyncIteration
        return self._fetched.popleft()

    async def _fetch(self) -> bool:
        """Crossing threads is slow, so take all there is, to where no cancellation can lose it."""
        has_events = await self._mailbox.wait_for_events()
        self._fetched.extend(self._mailbox.take_all())
        return has_events

    def _fetch_the_rest(self) -> bool:
        self._fetched.extend(self._mailbox.take_all())
        if self._mailbox.error and not self._fetched:
            raise self._mailbox.error
        return bool(self._fetched)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self._unsubscribe()
