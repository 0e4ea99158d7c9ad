"""Hands trials to an executor, and finds out which trial is to blame when a worker dies."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import NamedTuple

from headcount.sweeps.batches import Backlog, Done
from headcount.sweeps.rows import Row
from headcount.sweeps.trials import Trial


class Pool(NamedTuple):
    submit: Callable[[list[Trial]], Future[Done]]
    #: How many batches to have submitted at a time.
    room: int
    #: What a future raises if a worker died under it.
    death: type[Exception]


def dispatch(pool: Pool, trials: Iterable[Trial]) -> Iterator[Row]:
    """Yield each trial's row as it comes back."""
    backlog = Backlog(trials)
    while backlog:
        suspects: list[Trial] = []
        yield from _until_a_death(pool, backlog, suspects)
        # A death takes innocent trials with it, so each gets another go, alone.
        for suspect in suspects:
            guilty: list[Trial] = []
            yield from _until_a_death(pool, Backlog([suspect]), guilty)
            if guilty:
                yield suspect.failed("its worker died each time: it crashed or ran out of memory")


def _until_a_death(pool: Pool, backlog: Backlog, lost: list[Trial]) -> Iterator[Row]:
    running: dict[Future[Done], list[Trial]] = {}
    finished: SimpleQueue[Future[Done]] = SimpleQueue()
    while running or (backlog and not lost):
        while backlog and not lost and len(running) < pool.room:
            batch = backlog.take()
            future = pool.submit(batch)
            running[future] = batch
            future.add_done_callback(finished.put)
        try:
            # Short waits, because on Windows a long one does not notice Ctrl-C.
            future = finished.get(timeout=0.2)
        except Empty:
            continue
        batch = running.pop(future)
        if isinstance(future.exception(), pool.death):
            lost.extend(batch)
        else:
            done = future.result()
            backlog.settle(batch, done)
            yield from done.rows
