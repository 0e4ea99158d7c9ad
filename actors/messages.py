"""All that can reach an agent."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import trio

from headcount.actors.venue import Venue

S = TypeVar("S")


@dataclass(slots=True)
class Invitation(Generic[S]):
    """Take these seats, in this order."""

    venue: Venue[S]
    seats: Iterable[int]


@dataclass(slots=True)
class Question(Generic[S]):
    """Send your state here."""

    reply: trio.MemorySendChannel[S]


@dataclass(slots=True)
class Rewind(Generic[S]):
    """The run stopped at a step that you had passed. Go back to what you reported for it."""

    state: S


Message: TypeAlias = Invitation[S] | Question[S] | Rewind[S]
