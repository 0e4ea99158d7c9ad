"""The edge stream: which directed edge is drawn at each step.

A 32-bit half of the step's word is scaled to the range by Lemire's method: multiply, keep the
upper half, and draw again in the few cases that would favour some results. A listed graph
takes one half, for one of its 2m directed edges. A clique takes both, for the two ends.
"""

import numpy as np
from numpy.typing import NDArray

from headcount.scheduler.randomness import GAMMA, Words, mix, stream_key, words
from headcount.scheduler.topology import ChangingTopology, Topology

#: Named in each log, so that a replay can tell whether it draws the same edges.
STREAM = "splitmix64-lemire32"

HALF = np.uint64(32)
LOWER_HALF = np.uint64(0xFFFFFFFF)


def scale(word: Words, first_range: np.uint64, second_range: np.uint64) -> tuple[Words, Words]:
    """Each product holds a choice in its upper half, and the fairness test in its lower."""
    return (word >> HALF) * first_range, (word & LOWER_HALF) * second_range


class EdgeStream:
    def __init__(self, topology: Topology | ChangingTopology, seed: int) -> None:
        """It holds for the topology as it is now. With no edges, nothing may be drawn."""
        self.topology = topology
        self.key = stream_key(seed, "edges")
        n = topology.nodes
        ranges = (n, n - 1) if topology.pairs is None else (2 * topology.edges or 1, 1)
        self.ranges = np.array(ranges, np.uint64)
        self.unfair_below = np.uint64(2**32) % self.ranges

    def draw(self, first_step: int, count: int) -> NDArray[np.int32]:
        """One row (initiator, responder) for each step from `first_step` on."""
        first, second = self.choices(first_step, count)
        if self.topology.pairs is None:
            return np.column_stack((first, second + (second >= first))).astype(np.int32)
        ends = self.topology.pairs.ravel()
        return np.column_stack((ends[first], ends[first ^ 1]))

    def choices(self, first_step: int, count: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """For each step, a uniform number below each of the two ranges."""
        drawn = words(self.key, first_step, count)
        while True:
            first, second = scale(drawn, self.ranges[0], self.ranges[1])
            unfair = (first & LOWER_HALF) < self.unfair_below[0]
            unfair |= (second & LOWER_HALF) < self.unfair_below[1]
            if not unfair.any():
                return (first >> HALF).astype(np.int64), (second >> HALF).astype(np.int64)
            drawn[unfair] = mix(drawn[unfair] + GAMMA)
