"""Pairs up d stubs a node into the edges of a simple d-regular graph."""

import numpy as np
from numpy.typing import NDArray

from headcount.scheduler.randomness import Dice


def pair_stubs(n: int, d: int, dice: Dice) -> NDArray[np.int32]:
    pairs = (dice.permutation(n * d) // d).astype(np.int32).reshape(-1, 2)
    while True:
        pairs.sort(axis=1)
        keys = pairs[:, 0].astype(np.int64) * n + pairs[:, 1]
        order = np.argsort(keys)
        pairs, keys = pairs[order], keys[order]
        faulty = pairs[:, 0] == pairs[:, 1]
        faulty[1:] |= keys[1:] == keys[:-1]
        if not faulty.any():
            return pairs
        _switch(pairs, keys, np.flatnonzero(faulty).tolist(), n, dice)


def _switch(
    pairs: NDArray[np.int32], keys: NDArray[np.int64], faulty: list[int], n: int, dice: Dice
) -> None:
    """Let each faulty pair trade an end with a random one, unless that repeats an edge."""

    def is_taken(u: int, v: int) -> bool:
        key = min(u, v) * n + max(u, v)
        return u == v or bool(keys[min(int(keys.searchsorted(key)), len(keys) - 1)] == key)

    for row in faulty:
        # The last try stands whatever it gives, so that no arrangement is a dead end.
        for end in dice.below(2 * len(pairs), 32).tolist():
            other, side = divmod(end, 2)
            a, b = pairs[row].tolist()
            c, d = int(pairs[other, side]), int(pairs[other, 1 - side])
            if not is_taken(a, c) and not is_taken(b, d):
                break
        if other != row:
            pairs[row], pairs[other] = (a, c), (b, d)
