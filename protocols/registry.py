"""The built-in protocols, by name. A log can name these, and nothing else, to be replayed."""

from typing import Any

from headcount.protocols.approximate import APPROXIMATE
from headcount.protocols.base import Protocol
from headcount.protocols.baseline import BASELINE
from headcount.protocols.classics import BROADCAST, LEADER_ELECTION, LOAD_BALANCING, MAJORITY
from headcount.protocols.counting import COUNT_EXACT, COUNT_EXACT_UNGUARDED, COUNT_LEAN
from headcount.protocols.leaderless import COUNT_LEADERLESS
from headcount.protocols.random_bits import RANDOM_BITS

BUILT_IN: dict[str, Protocol[Any]] = {
    protocol.name: protocol
    for protocol in (
        COUNT_EXACT,
        COUNT_LEAN,
        COUNT_LEADERLESS,
        BASELINE,
        APPROXIMATE,
        RANDOM_BITS,
        COUNT_EXACT_UNGUARDED,
        BROADCAST,
        LOAD_BALANCING,
        MAJORITY,
        LEADER_ELECTION,
    )
}


def find_built_in(name: str) -> Protocol[Any] | None:
    return BUILT_IN.get(name)


def is_built_in(protocol: Protocol[Any]) -> bool:
    return find_built_in(protocol.name) is protocol
