"""Quick trials travel together, because a message to a worker costs about a millisecond."""

from collections import deque
from collections.abc import Callable, Iterable
from time import perf_counter
from typing import NamedTuple

from headcount.sweeps.rows import Row
from headcount.sweeps.trials import Trial

#: The work in one batch. It bounds the finished work that a worker holds unsaved.
BATCH_SECONDS = 0.1


class Done(NamedTuple):
    #: The rows of a batch's first trials: at least one.
    rows: list[Row]
    seconds: float


def run_batch(run: Callable[[Trial], Row], batch: list[Trial]) -> Done:
    """Stop when the time is up, so that other workers can share a batch that proves slow."""
    started, rows = perf_counter(), []
    for trial in batch:
        rows.append(run(trial))
        if perf_counter() - started >= BATCH_SECONDS:
            break
    return Done(rows, perf_counter() - started)


class Backlog:
    """The trials still to hand out. They go singly until others of their cell have proved quick."""

    def __init__(self, trials: Iterable[Trial]) -> None:
        self._waiting = deque(trials)
        self._batch_sizes: dict[object, int] = {}

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def take(self) -> list[Trial]:
        batch = [self._waiting.popleft()]
        cell = _cell_of(batch[0])
        size = self._batch_sizes.get(cell, 1)
        while self._waiting and len(batch) < size and _cell_of(self._waiting[0]) == cell:
            batch.append(self._waiting.popleft())
        return batch

    def settle(self, batch: list[Trial], done: Done) -> None:
        """Take back the trials that the worker did not reach, and learn their cell's pace."""
        self._waiting.extendleft(reversed(batch[len(done.rows) :]))
        self._batch_sizes[_cell_of(batch[0])] = int(BATCH_SECONDS * len(done.rows) / done.seconds)


def _cell_of(trial: Trial) -> object:
    return trial.family, trial.size, trial.protocol
