"""The end of a mailbox that a trio app reads."""

import weakref
from contextlib import suppress
from typing import Self

import trio

from headcount.runs.events import Event, Mailbox


class Subscription:
    """An async iterator of events. As a context manager, it unsubscribes on the way out.

    A read that is cancelled loses no event.
    """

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
