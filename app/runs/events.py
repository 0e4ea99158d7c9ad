"""Interactions as events for the host app, held in bounded memory."""

from collections import deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import trio

from headcount.protocols.errors import InputError, suggest
from headcount.protocols.layout import Changes
from headcount.runs.options import check_test, whole_number
from headcount.runs.plan import Plan
from headcount.scheduler.engine import NEVER, Audience, Interaction, Listener

BUFFER = 1024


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


Filter: TypeAlias = Callable[[Event], object]
Overflow: TypeAlias = Literal["wait", "skip"]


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
        node: object = None,
        field: str | None = None,
        where: Filter | None = None,
        overflow: Overflow = "wait",
        buffer: int = BUFFER,
    ) -> None:
        if overflow not in ("wait", "skip"):
            raise InputError(f"overflow must be 'wait' or 'skip', not {overflow!r}.")
        if field is not None and field not in list(plan.rules.layout.fields):
            cure = suggest(str(field), plan.rules.layout.fields)
            raise InputError(f"{plan.protocol} has no field {field!r}. {cure}")
        if where is not None:
            check_test("where", where, "an event")
        self._plan = plan
        self._agent = None if node is None else plan.network.agent(node)
        self._field = field
        self._where = where
        self._waits = overflow == "wait"
        self._size = min(whole_number("buffer", buffer, 1), NEVER)
        self._held: deque[Interaction[Any]] = deque(maxlen=None if self._waits else self._size)
        self._skipped = 0
        self._changed = trio.lowlevel.ParkingLot()
        self._audience: Audience[Any] | None = None
        self.missed = 0
        #: What the filter raised. The subscriber gets it after the events that came before.
        self.error: Exception | None = None
        #: Whether the run stands at its end, so that there is nothing to wait for.
        self.is_idle = False

    def join(self, audience: Audience[Any]) -> None:
        self._audience = audience
        audience.append(self)

    def close(self) -> None:
        """Hear no more. What is held can still be taken."""
        if self._audience is not None:
            self._audience.remove(self)
            self._audience = None
        self._changed.unpark_all()

    def hear(self, interactions: Sequence[Interaction[Any]]) -> None:
        if self._agent is not None:
            interactions = [it for it in interactions if self._agent in it[1:3]]
        if self._field is not None or self._where is not None:
            interactions = self._wanted(interactions)
        expected = len(self._held) + len(interactions)
        self._held.extend(interactions)
        self._skipped += expected - len(self._held)
        self.missed += expected - len(self._held)
        self._changed.unpark_all()

    def _wanted(self, interactions: Sequence[Interaction[Any]]) -> list[Interaction[Any]]:
        field, where, wanted = self._field, self._where, []
        try:
            for told in interactions:
                event = make_event(self._plan, told)
                has_field = field is None or field in event.u or field in event.v
                if has_field and (where is None or where(event)):
                    wanted.append(told)
        except Exception as error:
            # One subscriber's mistake is no reason to stop the run for everyone.
            self.error = error
            self.close()
        return wanted

    def room(self) -> int:
        return self._size - len(self._held) if self._waits else NEVER

    async def wait_for_room(self) -> None:
        await self._changed.park()

    async def wait_for_events(self) -> bool:
        """Return whether there are any, once there are or none will come."""
        await trio.lowlevel.checkpoint_if_cancelled()
        while not self._held and self._audience is not None:
            if self.is_idle:
                self.close()
            else:
                await self._changed.park()
        if self.error and not self._held:
            raise self.error
        return bool(self._held)

    def take(self) -> Event:
        event = make_event(self._plan, self._held.popleft())
        if self._skipped:
            event, self._skipped = replace(event, missed=self._skipped), 0
        if self._changed:
            self._changed.unpark_all()
        return event

    def take_all(self) -> list[Event]:
        return [self.take() for _ in range(len(self._held))]
