"""Claims that must hold after every step, in a form that is cheap to check step by step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

S = TypeVar("S")

#: Gets each interaction as (u, v, next u, next v), and returns what is wrong, if anything.
Watcher: TypeAlias = Callable[[S, S, S, S], str | None]


@dataclass(frozen=True)
class Invariant(Generic[S]):
    """`watch` gets the live list of states, which is up to date whenever its watcher is called."""

    name: str
    watch: Callable[[Sequence[S]], Watcher[S]]


def each_agent(name: str, holds: Callable[[S, S], bool]) -> Invariant[S]:
    """The invariant that `holds(before, after)` is true for both agents of every interaction."""

    def watcher(u: S, v: S, next_u: S, next_v: S) -> str | None:
        if not holds(u, next_u):
            return "it fails for the initiator"
        return None if holds(v, next_v) else "it fails for the responder"

    return Invariant(name, lambda states: watcher)


def conserved(name: str, amount: Callable[[S], int]) -> Invariant[S]:
    """The invariant that the sum of `amount(state)` over all agents never changes."""

    def watch(states: Sequence[S]) -> Watcher[S]:
        total = sum(map(amount, states))

        def watcher(u: S, v: S, next_u: S, next_v: S) -> str | None:
            gained = amount(next_u) + amount(next_v) - amount(u) - amount(v)
            return f"the sum is {imbalance(total + gained, total)}" if gained else None

        return watcher

    return Invariant(name, watch)


def whole_population(name: str, holds: Callable[[Sequence[S]], bool]) -> Invariant[S]:
    """The invariant that `holds(states)` is true after every step. It looks at all the agents."""

    def watch(states: Sequence[S]) -> Watcher[S]:
        return lambda *_: None if holds(states) else "it fails for the population"

    return Invariant(name, watch)


def is_local(invariant: Invariant[S]) -> bool:
    """Whether the four states of an interaction alone decide if it breaks the invariant."""
    return invariant.watch.__module__ == __name__ and invariant.watch.__qualname__.startswith(
        (each_agent.__name__, conserved.__name__)
    )


def imbalance(held: int, expected: int) -> str:
    verdict = "too many" if held > expected else "missing"
    return f"{held:,} instead of {expected:,}: {abs(held - expected):,} {verdict}"
