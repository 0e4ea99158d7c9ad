"""Where agents meet, and where they leave their reports.

A venue serves one window of interactions. Its seats come in pairs: 2i for the initiator of
interaction i, and 2i + 1 for the responder. A seat thus tells an agent its role and how to find
its partner, but not who that is. Whoever sits down first waits; the second hands over its state,
takes the other's and goes straight on. That is one task switch for each interaction.
"""

from collections.abc import Callable, Sequence
from typing import Any, Generic, NoReturn, TypeVar

import trio
from trio.lowlevel import Abort, reschedule

from headcount.actors.litter import Litter
from headcount.actors.tray import Tray

S = TypeVar("S")


class Venue(Generic[S]):
    def __init__(self, seats: int, guests: int, litter: Litter) -> None:
        #: The tray of each agent that waits for its partner, by seat.
        self.waiting: dict[int, Tray[S]] = {}
        #: For each seat, the agent's next state, once it has reported.
        self.reports: list[Any] = [None] * seats
        #: What the transition raised, by seat.
        self.failures: dict[int, Exception] = {}
        #: Faults: how long the message to each seat takes, and the seats whose answer is lost.
        self.latencies: Sequence[float] = ()
        self.unanswered: set[int] = set()
        self.litter = litter
        self.is_open = True
        self.emptied = trio.Event()
        self._guests = guests
        if not guests:
            self.emptied.set()

    def abort(self, _raise_cancel: Callable[[], NoReturn]) -> Abort:
        # Agents are only ever cancelled all together, so nobody is left to wake.
        self.waiting.clear()
        return Abort.SUCCEEDED

    def leave(self) -> None:
        self._guests -= 1
        if not self._guests:
            self.emptied.set()

    def close(self) -> None:
        """Call off the interactions that are still to come."""
        self.is_open = False
        while self.waiting:
            _, tray = self.waiting.popitem()
            reschedule(tray.task)
