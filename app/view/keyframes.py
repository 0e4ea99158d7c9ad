"""Which steps of a run the page holds."""

from collections.abc import Iterable, Sequence

#: A run of up to this many steps is held whole.
MOST_STEPS = 40_000
#: A longer one gets as many keyframes as this many states of agents allow, within MOST_KEYFRAMES.
MOST_STATES = 300_000
MOST_KEYFRAMES = 4_000


def affordable(steps: int, agents: int) -> int:
    """How many frames to try first."""
    return steps if steps <= MOST_STEPS else min(MOST_KEYFRAMES, MOST_STATES // agents)


def choose(steps: int, frames: int, pinned: Iterable[int] = ()) -> Sequence[int]:
    """About this many steps, in order, with the first, the last and the pinned ones among them.

    The gaps widen evenly, because most protocols do their quickest work at the start.
    """
    if frames >= steps:
        return range(steps + 1)
    spaced = {-(-steps * frame**2 // frames**2) for frame in range(frames + 1)}
    return sorted(spaced.union(step for step in pinned if 0 <= step <= steps))
