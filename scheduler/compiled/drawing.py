"""The edge stream in machine code. It draws what `EdgeStream.draw` draws."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from headcount.scheduler.compiled.cache import machine_code
from headcount.scheduler.compiled.intrinsics import prefetch
from headcount.scheduler.edges import HALF, LOWER_HALF, EdgeStream, scale
from headcount.scheduler.randomness import GAMMA, mix

_SIGNATURE = "void(uint64, uint64[::1], uint64[::1], uint64[::1], uint64[::1])"
_BATCH = 512
_ONE = np.uint64(1)


def draw(start: Any, ranges: Any, unfair_below: Any, edges: Any, pairs: Any) -> None:
    """A pair of 32-bit agents is handled as one word, with the initiator in its lower half."""
    first_range, second_range = ranges[0], ranges[1]
    first_limit, second_limit = unfair_below[0], unfair_below[1]
    for batch in range(0, len(pairs), _BATCH):
        steps = range(np.uint64(batch), np.uint64(min(batch + _BATCH, len(pairs))))
        for step in steps:
            word = mix(start + step * GAMMA)
            first, second = scale(word, first_range, second_range)
            while first & LOWER_HALF < first_limit or second & LOWER_HALF < second_limit:
                word = mix(word + GAMMA)
                first, second = scale(word, first_range, second_range)
            first, second = first >> HALF, second >> HALF
            if len(edges):
                prefetch(edges, first >> _ONE)
                pairs[step] = first
            else:
                pairs[step] = first | (second + np.uint64(second >= first)) << HALF
        if len(edges):
            for step in steps:
                # The choice's lowest bit turns the edge round, with no branch to mispredict.
                pair, turn = edges[pairs[step] >> _ONE], (pairs[step] & _ONE) * HALF
                pairs[step] = pair >> turn | pair << turn


class CompiledEdges:
    def __init__(self, stream: EdgeStream) -> None:
        self._stream = stream
        self._draw = machine_code(draw, _SIGNATURE)
        listed = stream.topology.pairs
        edges = np.empty((0, 2), np.int32) if listed is None else np.require(listed, None, "CW")
        self._edges = edges.reshape(-1).view(np.uint64)

    def draw(self, first_step: int, count: int) -> NDArray[np.int32]:
        """The initiator and the responder of each step in turn, flat."""
        stream, pairs = self._stream, np.empty(count, np.uint64)
        start = np.uint64((int(stream.key) + first_step * int(GAMMA)) % 2**64)
        self._draw(start, stream.ranges, stream.unfair_below, self._edges, pairs)
        return pairs.view(np.int32)
