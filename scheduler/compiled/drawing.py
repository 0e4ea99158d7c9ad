"""The edge stream in machine code. It draws what `EdgeStream.draw` draws."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from headcount.scheduler.compiled.cache import machine_code
from headcount.scheduler.edges import HALF, LOWER_HALF, EdgeStream, scale
from headcount.scheduler.randomness import GAMMA, mix

#: The most steps that are drawn and run in one go: a few milliseconds' worth.
CHUNK = 1 << 18
LONG_STRETCH = CHUNK // 2

_SIGNATURE = "void(uint64, uint64[::1], uint64[::1], uint64[::1], uint64[::1])"
_BATCH = 1024
_ONE = np.uint64(1)
_UNFAIR = ~np.uint64(0)


def _choose(word: Any, ranges: Any, unfair_below: Any) -> Any:
    """Both choices in one word, the first in its lower half, or else `_UNFAIR`."""
    first, second = scale(word, ranges[0], ranges[1])
    unfair = (first & LOWER_HALF < unfair_below[0]) | (second & LOWER_HALF < unfair_below[1])
    return _UNFAIR if unfair else first >> HALF | second & ~LOWER_HALF


def draw(start: Any, given_ranges: Any, given_limits: Any, edges: Any, pairs: Any) -> None:
    """A pair of 32-bit agents is handled as one word, with the initiator in its lower half."""
    ranges = given_ranges[0] & LOWER_HALF, given_ranges[1] & LOWER_HALF
    limits = given_limits[0] & LOWER_HALF, given_limits[1] & LOWER_HALF
    for first in range(0, len(pairs), _BATCH):
        batch, base = pairs[first : first + _BATCH], start + np.uint64(first) * GAMMA
        # This loop has no branch and reads no memory, so it runs on vector instructions.
        for at in range(len(batch)):
            batch[at] = _choose(mix(base + np.uint64(at) * GAMMA), ranges, limits)
        for at in range(len(batch)):
            choice = batch[at]
            if choice == _UNFAIR:
                word = mix(base + np.uint64(at) * GAMMA)
                while choice == _UNFAIR:
                    word = mix(word + GAMMA)
                    choice = _choose(word, ranges, limits)
            if len(edges):
                # The choice's lowest bit turns the edge round.
                pair, turn = edges[choice >> _ONE], (choice & _ONE) * HALF
                batch[at] = pair >> turn | pair << turn
            else:
                batch[at] = choice + (np.uint64(choice >> HALF >= choice & LOWER_HALF) << HALF)


class CompiledEdges:
    def __init__(self, stream: EdgeStream) -> None:
        self._stream = stream
        self._draw = machine_code(draw, _SIGNATURE)
        listed = stream.topology.pairs
        edges = (
            np.empty((0, 2), np.int32) if listed is None else np.require(listed, None, ["C", "W"])
        )
        self._edges = edges.reshape(-1).view(np.uint64)
        self._helper = ThreadPoolExecutor(1, "headcount edges") if _has_second_core() else None
        self._ahead: dict[int, Future[NDArray[np.int32]]] = {}

    def draw(self, first_step: int, count: int) -> NDArray[np.int32]:
        """The initiator and the responder of each step in turn, flat.

        After a long stretch, the next is drawn on another core while this one is used.
        """
        ahead = self._ahead.pop(first_step, None)
        if self._helper and count >= LONG_STRETCH:
            following = first_step + count
            self._ahead = {following: self._helper.submit(self._draw_now, following, CHUNK)}
        if ahead and count <= CHUNK:
            return ahead.result()[: 2 * count]
        return self._draw_now(first_step, count)

    def _draw_now(self, first_step: int, count: int) -> NDArray[np.int32]:
        stream, pairs = self._stream, np.empty(count, np.uint64)
        start = np.uint64((int(stream.key) + first_step * int(GAMMA)) % 2**64)
        self._draw(start, stream.ranges, stream.unfair_below, self._edges, pairs)
        return pairs.view(np.int32)

    def close(self) -> None:
        if self._helper:
            self._helper.shutdown(cancel_futures=True)


def _has_second_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores != 1 and os.environ.get("HEADCOUNT_THREADS") != "1"
