"""A window of steps, laid out as seats in a venue."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from headcount.actors.litter import Litter
from headcount.actors.messages import Invitation
from headcount.actors.venue import Venue
from headcount.scheduler.faults import ONLY_U, ONLY_V, FaultStream

S = TypeVar("S")

#: The report from a seat whose invitation was lost.
ABSENT = object()


class Window(Generic[S]):
    def __init__(
        self, first_step: int, pairs: NDArray[np.int32], faults: FaultStream, litter: Litter
    ) -> None:
        self.first_step = first_step
        self.last_step = first_step + len(pairs) - 1
        self.mishaps = faults.mishaps(first_step, pairs)
        #: The agent in each seat. Only the scheduler and the observer know this.
        self.agents = pairs.ravel()

        absent, unanswered = [], set()
        for step, kind in self.mishaps.items():
            seat = 2 * (step - first_step)
            if kind in (ONLY_U, ONLY_V):
                unanswered.add(seat + (kind == ONLY_U))
            else:
                absent += [seat, seat + 1]
        # Sorting by agent, then by seat, gives each agent its own seats in step order.
        places = pairs.ravel().astype(np.int64) << 32 | np.arange(pairs.size)
        places = np.delete(places, absent) if absent else places
        places.sort()
        starts = np.flatnonzero(np.diff(places >> 32, prepend=-1))
        self.guests: list[int] = (places[starts] >> 32).tolist()
        self._bounds = [*starts.tolist(), len(places)]
        # A view makes each number only as it is read, which keeps a long window out of the cache.
        self._seats = places.astype(np.int32).data

        self.venue: Venue[S] = Venue(pairs.size, len(self.guests), litter)
        self.venue.latencies = faults.latencies(first_step, len(pairs))
        self.venue.unanswered = unanswered
        for seat in absent:
            self.venue.reports[seat] = ABSENT

    def invitations(self) -> Iterator[tuple[int, Invitation[S]]]:
        """One message for each agent that takes part."""
        for guest, (start, stop) in zip(self.guests, pairwise(self._bounds), strict=True):
            yield guest, Invitation(self.venue, self._seats[start:stop])

    def collect(self, start: int, stop: int) -> list[Any]:
        """Take these seats' reports out of the venue."""
        reports = self.venue.reports[start:stop]
        self.venue.reports[start:stop] = [None] * len(reports)
        return reports

    def reported_seats(self, known: int) -> int:
        """How many seats, in whole interactions from the start, have reported without failing."""
        reports = self.venue.reports
        count = len(reports)
        if not self.venue.emptied.is_set():
            with suppress(ValueError):
                count = reports.index(None, known)
        return min([count, *self.venue.failures]) & ~1
