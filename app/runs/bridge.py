"""Calls from asyncio into a trio thread, with cancellation carried across and waited for."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import Any, Generic, TypeVar

import outcome
import trio

from headcount.protocols.errors import RunError
from headcount.runs.threads import TrioThread
from headcount.scheduler.nurseries import open_plain_nursery

T = TypeVar("T")
Guest = TypeVar("Guest")


class _Signal:
    """An asyncio event that any thread may set."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self.future: asyncio.Future[None] = self._loop.create_future()

    def set(self) -> None:
        with suppress(RuntimeError):  # The loop is closed, so nobody is waiting.
            self._loop.call_soon_threadsafe(self._set)

    def _set(self) -> None:
        if not self.future.done():
            self.future.set_result(None)


async def _wait(*signals: _Signal, on_cancel: Callable[[], object]) -> None:
    """Wait for one of the signals. A cancellation is passed on, and raised once one has come."""
    cancelled = None
    futures = [signal.future for signal in signals]
    while not any(future.done() for future in futures):
        try:
            await asyncio.wait(futures, return_when=asyncio.FIRST_COMPLETED)
        except asyncio.CancelledError as error:
            cancelled = error
            on_cancel()
    if cancelled:
        raise cancelled


async def run_in_trio(main: Callable[[], Awaitable[T]]) -> T:
    exited = _Signal()
    thread = TrioThread(main, exited.set)
    thread.start()
    try:
        await _wait(exited, on_cancel=thread.cancel)
    finally:
        thread.cancel()
        result = outcome.capture(thread.result)
    return result.unwrap()  # type: ignore[return-value]


class Bridge(Generic[Guest]):
    """Holds a trio context manager open in its thread. `guest` is what that yields."""

    guest: Guest

    def __init__(self, opener: Callable[[], AbstractAsyncContextManager[Guest]]) -> None:
        self._opener = opener
        self._opened, self._exited = _Signal(), _Signal()
        self._thread = TrioThread(self._host, self._exited.set)
        self._leave = trio.Event()
        self._calls: trio.Nursery | None = None
        self._error: BaseException | None = None
        self._has_told_error = False
        self.soon = self._thread.soon

    async def _host(self) -> None:
        try:
            # The calls outlive the guest, so that it can tell each of them that it has closed.
            async with open_plain_nursery() as calls:
                try:
                    async with self._opener() as self.guest:
                        self._calls = calls
                        self._opened.set()
                        await self._leave.wait()
                finally:
                    self._calls = None
                await trio.lowlevel.checkpoint()
                calls.cancel_scope.cancel()
        except Exception as error:
            self._error = error

    @property
    def has_ended_well(self) -> bool:
        return self._exited.future.done() and not self._error

    async def call(self, function: Callable[[], Awaitable[T]]) -> T:
        done, scope = _Signal(), trio.CancelScope()
        results: list[outcome.Outcome[T]] = []

        async def job() -> None:
            with scope:
                try:
                    results.append(outcome.Value(await function()))
                except Exception as error:
                    results.append(outcome.Error(error))
            if self._calls or scope.cancelled_caught:
                done.set()

        def start() -> None:
            if self._calls:
                self._calls.start_soon(job)

        self.soon(start)
        await _wait(done, self._exited, on_cancel=lambda: self.soon(scope.cancel))
        self._raise_error()
        if not results:
            raise RunError("the population is closed: its `async with` block has ended.")
        return results.pop().unwrap()

    def _raise_error(self) -> None:
        if self._error:
            self._has_told_error = True
            raise self._error

    async def _close(self, *, cancel: bool) -> None:
        if cancel or not self.soon(self._leave.set):
            self._thread.cancel()
        try:
            await _wait(self._exited, on_cancel=self._thread.cancel)
        finally:
            self._thread.result()


@asynccontextmanager
async def open_bridge(
    opener: Callable[[], AbstractAsyncContextManager[Any]],
) -> AsyncIterator[Bridge[Any]]:
    bridge = Bridge(opener)
    bridge._thread.start()
    try:
        await _wait(bridge._opened, bridge._exited, on_cancel=bridge._thread.cancel)
        bridge._raise_error()
        yield bridge
    except BaseException:
        await bridge._close(cancel=True)
        raise
    await bridge._close(cancel=False)
    if not bridge._has_told_error:
        bridge._raise_error()
