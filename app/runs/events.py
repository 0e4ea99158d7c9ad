"""Interactions as a stream for the host app, in bounded memory."""

import weakref
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypedDict

import trio

from headcount.protocols.errors import InputError, suggest
from headcount.protocols.layout import Changes
from headcount.runs.options import whole_number
from headcount.runs.plan import Plan
from headcount.scheduler.engine import NEVER, Interaction, Listener


@dataclass(frozen=True, slots=True)
class Event:
    """One interaction. `u` and `v` hold each field that changed as [old, new], as in the log."""

    step: int
    initiator: Hashable
    responder: Hashable
    u: Changes
    v: Changes
    #: The states of the initiator and the responder.
    before: tuple[Any, Any]
    after: tuple[Any, Any]
    fault: str | None
    forced: bool
    #: How many events this subscriber skipped just before this one.
    missed: int = 0


class EventOptions(TypedDict, total=False):
    node: object
    field: str | None
    where: Callable[[Event], object] | None
    overflow: Literal["wait", "skip"]
    buffer: int


def make_event(plan: Plan, told: Interaction[Any]) -> Event:
    step, a, b, u, v, next_u, next_v, fault, forced = told
    names, changes = plan.network.names, plan.rules.layout.changes
    changed = changes(u, next_u), changes(v, next_v)
    return Event(step, names[a], names[b], *changed, (u, v), (next_u, next_v), fault, forced)


class Mailbox(Listener[Any]):
    """Holds one subscriber's events until it takes them."""

    def __init__(
        self,
        plan: Plan,
        *,
        node: object = None,
        field: str | None = None,
        where: Callable[[Event], object] | None = None,
        overflow: str = "wait",
        buffer: int = 1024,
    ) -> None:
        if overflow not in ("wait", "skip"):
            raise InputError(f"overflow must be 'wait' or 'skip', not {overflow!r}.")
        if field is not None and field not in plan.rules.layout.fields:
            cure = suggest(field, plan.rules.layout.fields)
            raise InputError(f"{plan.protocol} has no field {field!r}. {cure}")
        self._plan = plan
        self._agent = None if node is None else plan.network.agent(node)
        self._field = field
        self._where = where
        self._waits = overflow == "wait"
        self._size = whole_number("buffer", buffer, 1)
        self._held: deque[Interaction[Any]] = deque(maxlen=None if self._waits else self._size)
        self._skipped = 0
        self._error: Exception | None = None
        self._changed = trio.lowlevel.ParkingLot()
        self.missed = 0
        self.is_closed = False
        #: Whether the run is at its end, so that an empty mailbox stays empty.
        self.is_finished = False

    def hear(self, interactions: Sequence[Interaction[Any]]) -> None:
        if self.is_closed:
            return
        if self._agent is not None:
            interactions = [it for it in interactions if self._agent in it[1:3]]
        if self._field or self._where:
            try:
                interactions = [it for it in interactions if self._is_wanted(it)]
            except Exception as error:
                # One subscriber's mistake is no reason to stop the run for everyone.
                self._error = error
                self.close()
                return
        expected = len(self._held) + len(interactions)
        self._held.extend(interactions)
        self._skipped += expected - len(self._held)
        self.missed += expected - len(self._held)
        self._changed.unpark_all()

    def _is_wanted(self, told: Interaction[Any]) -> bool:
        event = make_event(self._plan, told)
        if self._field and self._field not in event.u and self._field not in event.v:
            return False
        return not self._where or bool(self._where(event))

    def room(self) -> int:
        return self._size - len(self._held) if self._waits and not self.is_closed else NEVER

    async def wait_for_room(self) -> None:
        await self._changed.park()

    def finish(self, is_finished: bool) -> None:
        self.is_finished = is_finished
        self._changed.unpark_all()

    def close(self) -> None:
        self.is_closed = True
        self._changed.unpark_all()

    async def wait_for_events(self) -> bool:
        """Return whether there are any, once there are or none will come."""
        await trio.lowlevel.checkpoint_if_cancelled()
        while not (self._held or self.is_closed or self.is_finished):
            await self._changed.park()
        if self._error and not self._held:
            raise self._error
        return bool(self._held)

    def take(self) -> Event:
        event = make_event(self._plan, self._held.popleft())
        if self._skipped:
            event, self._skipped = replace(event, missed=self._skipped), 0
        self._changed.unpark_all()
        return event

    def __len__(self) -> int:
        return len(self._held)


class Subscription:
    """An async iterator of events. As a context manager, it unsubscribes on the way out."""

    #: A pause lets every agent have a turn, so a reader that paused for each event would crawl.
    _EVENTS_PER_PAUSE = 256

    def __init__(self, mailbox: Mailbox) -> None:
        self._mailbox = mailbox
        self._taken = 0
        # After a `break` from a bare `async for`, nobody is left to make room.
        weakref.finalize(self, _close_soon, trio.lowlevel.current_trio_token(), mailbox)

    @property
    def missed(self) -> int:
        """How many events were skipped so far."""
        return self._mailbox.missed

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        if self._taken % self._EVENTS_PER_PAUSE == 0:
            await trio.lowlevel.checkpoint()
        if not await self._mailbox.wait_for_events():
            raise StopAsyncIteration
        self._taken += 1
        return self._mailbox.take()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self._mailbox.close()


def _close_soon(token: trio.lowlevel.TrioToken, mailbox: Mailbox) -> None:
    with suppress(trio.RunFinishedError):
        token.run_sync_soon(mailbox.close)
