"""What the two engines have in common: goals go in, interactions come out."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import trio

from headcount.protocols.base import Condition

S = TypeVar("S")

NEVER = sys.maxsize


class Interaction(NamedTuple, Generic[S]):
    step: int
    initiator: int
    responder: int
    u: S
    v: S
    next_u: S
    next_v: S
    fault: str | None = None
    forced: bool = False


@dataclass(frozen=True)
class Goal(Generic[S]):
    """Run to `last_step`, or to the first earlier step after which a condition holds."""

    last_step: int = NEVER
    #: Keeps holding once it holds, so it is tested only now and then.
    lasting: Condition[S] | None = None
    #: May come and go, so it is tested after every step.
    fleeting: Callable[[], bool] | None = None
    #: The initiator and responder of every step, instead of the drawn ones.
    forced: tuple[int, int] | None = None


class Listener(ABC, Generic[S]):
    """Hears every interaction, in order, and may hold the run back."""

    @abstractmethod
    def hear(self, interactions: Sequence[Interaction[S]]) -> None: ...

    def room(self) -> int:
        """How many interactions it can take now."""
        return NEVER

    async def wait_for_room(self) -> None:
        await trio.lowlevel.checkpoint()


class Audience(list[Listener[S]]):
    async def room(self) -> int:
        """Wait until every listener has room, and return how much."""
        await trio.lowlevel.checkpoint()
        while full := [listener for listener in self if listener.room() <= 0]:
            await full[0].wait_for_room()
        return min((listener.room() for listener in self), default=NEVER)

    def tell(self, interactions: Sequence[Interaction[S]]) -> None:
        for listener in tuple(self):
            listener.hear(interactions)


class Engine(ABC, Generic[S]):
    """Whenever other tasks can look, `states` are exactly those after `step` steps."""

    audience: Audience[S]

    @property
    @abstractmethod
    def step(self) -> int: ...

    @property
    @abstractmethod
    def states(self) -> Sequence[S]:
        """Live: they change as the run goes on."""

    @abstractmethod
    def frozen_states(self) -> Sequence[S]: ...

    @abstractmethod
    async def pursue(self, goal: Goal[S]) -> bool:
        """Return whether a condition came true. If cancelled, stop at the latest step told."""

    @abstractmethod
    async def ask(self, agent: int) -> S: ...

    @abstractmethod
    def track_ranges(self) -> Callable[[], dict[str, tuple[int, int]]]:
        """From now on, record each field's least and greatest value. Returns the reader."""

    def close(self) -> None:
        """Give back what the engine holds outside of trio."""
