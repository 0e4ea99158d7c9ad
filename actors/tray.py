"""What a waiting agent leaves at its seat."""

from collections.abc import AsyncGenerator, Generator
from typing import TypeVar

import outcome
from trio.lowlevel import Task

S = TypeVar("S")
T = TypeVar("T")


class Tray(outcome.Outcome[S]):
    """Holds its agent's state, until the partner swaps that for its own and wakes the task.

    The tray itself is what the task is woken with. An `outcome.Value` serves only once, and
    making one for each interaction takes a tenth of a run.
    """

    __slots__ = ("state", "task")

    def __init__(self, task: Task, state: S) -> None:
        self.task = task
        self.state = state

    def unwrap(self) -> S:
        return self.state

    def send(self, gen: Generator[T, S, object]) -> T:
        return gen.send(self.state)

    async def asend(self, agen: AsyncGenerator[T, S]) -> T:
        return await agen.asend(self.state)
