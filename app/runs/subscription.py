"""The end of a mailbox that a trio app reads."""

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

    def __init__(self, mailbox: Mailbox, token: trio.lowlevel.TrioToken) -> None:
        self._mailbox = mailbox
        self._taken = 0
        self._token = token

    @property
    def missed(self) -> int:
        """How many events were skipped so far."""
        return self._mailbox.missed

    def __aiter__(self) -> Self:
        return self

    @trio.lowlevel.enable_ki_protection
    async def __anext__(self) -> Event:
        if self._taken % self._EVENTS_PER_PAUSE == 0:
            await trio.lowlevel.checkpoint()
        if not await self._mailbox.wait_for_events():
            raise StopAsyncIteration
        self._taken += 1
        return self._mailbox.take()

    async def __aenter__(self) -> Self:
        return self

    @trio.lowlevel.enable_ki_protection
    async def __aexit__(self, *_: object) -> None:
        self._mailbox.close()

    # Python discards what a finalizer raises, so without the protection Ctrl-C could be lost.
    @trio.lowlevel.enable_ki_protection
    def __del__(self) -> None:
        """After a `break` from a bare `async for`, nobody is left to make room."""
        with suppress(trio.RunFinishedError):
            self._token.run_sync_soon(self._mailbox.close)
