"""Lets a host's thread have Python's interpreter lock while a trio loop runs flat out.

A thread that wants the lock demands it after 5 ms in which it was never released. But a busy loop
releases it at each poll, which restarts that wait, and has it back before another core wakes up.
"""

import time

import trio

#: Seconds between offers of the lock, and the length of each: enough for a core to wake.
INTERVAL = 0.005
OFFER = 0.0001


class Courtesy(trio.abc.Instrument):
    def __init__(self) -> None:
        self._due = 0.0

    def before_io_wait(self, timeout: float) -> None:
        if not timeout and time.perf_counter() >= self._due:
            time.sleep(OFFER)
            self._due = time.perf_counter() + INTERVAL
