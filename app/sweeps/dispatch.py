"""Hands trials to an executor, and finds out which trial is to blame when a worker dies."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import NamedTuple

from headcount.sweeps.rows import Row
from headcount.sweeps.trials import Trial


class Pool(NamedTuple):
    submit: Callable[[Trial], Future[Row]]
    #: How many trials to have submitted at a time.
    room: int
    #: What a future raises if a worker died under it.
    death: type[Exception]


def dispatch(pool: Pool, trials: Iterable[Trial]) -> Iterator[Row]:
    """Yield each trial's row as it finishes."""
    waiting = deque(trials)
    while waiting:
        suspects: list[Trial] = []
        yield from _until_a_death(pool, waiting, suspects)
        # A death takes innocent trials with it, so each gets another go, alone.
        for suspect in suspects:
            guilty: list[Trial] = []
            yield from _until_a_death(pool, deque([suspect]), guilty)
            if guilty:
                yield suspect.failed("its worker died each time: it crashed or ran out of memory")


def _until_a_death(pool: Pool, waiting: deque[Trial], lost: list[Trial]) -> Iterator[Row]:
    running: dict[Future[Row], Trial] = {}
    finished: SimpleQueue[Future[Row]] = SimpleQueue()
    while running or (waiting and not lost):
        while waiting and not lost and len(running) < pool.room:
            future = pool.submit(waiting[0])
            running[future] = waiting.popleft()
            future.add_done_callback(finished.put)
        try:
            # Short waits, because on Windows a long one does not notice Ctrl-C.
            future = finished.get(timeout=0.2)
        except Empty:
            continue
        trial = running.pop(future)
        if isinstance(future.exception(), pool.death):
            lost.append(trial)
        else:
            yield future.result()
