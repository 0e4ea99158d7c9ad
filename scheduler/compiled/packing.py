"""Where each field of a state lies in a row of 64-bit words.

Large runs wait on memory, so bools take one bit and small fields eight: `count-exact` fits
16 bytes, and no agent straddles two cache lines.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from headcount.protocols.layout import Layout

SMALL = range(-128, 128)

#: Shared words leave the sign bit alone, so Python and machine code agree on them.
_SHARED_BITS = 63


class Slot(NamedTuple):
    name: str
    #: The way from the state to the field, such as `.estimate.coin.rand`.
    path: str
    word: int
    shift: int
    #: 1 for a bool, 8 for a small int, or 64.
    bits: int

    @property
    def mask(self) -> int:
        return (1 << self.bits) - 1

    def read(self, word: str) -> str:
        """An expression that means the same to Python, numpy and numba."""
        if self.bits == 64:
            return word
        field = f"({word} >> {self.shift} & {self.mask})"
        return f"({field} != 0)" if self.bits == 1 else f"(({field} ^ 128) - 128)"


class Packing:
    def __init__(self, layout: Layout, small: Collection[str]) -> None:
        self.layout = layout
        self.small = frozenset(small)
        paths = dict(_paths(layout, ""))
        bits = {
            name: 1 if kind is bool else 8 if name in small else 64
            for name, kind in layout.fields.items()
        }
        slots, word, used = {}, 0, 0
        for name in sorted(bits, key=lambda name: bits[name] % 64, reverse=True):
            if used and used + bits[name] > _SHARED_BITS:
                word, used = word + 1, 0
            slots[name] = Slot(name, paths[name], word, used, bits[name])
            used += bits[name]
        self.slots = [slots[name] for name in layout.fields]
        #: Words for each agent.
        self.width = word + 1
        #: The state, from the words of its row.
        self.unpack = self._define_unpack(slots)

    def _define_unpack(self, slots: Mapping[str, Slot]) -> Callable[..., Any]:
        namespace: dict[str, Any] = {}

        def build(layout: Layout) -> str:
            name = f"State{len(namespace)}"
            namespace[name] = layout.type
            members = (
                build(it) if isinstance(it, Layout) else slots[key].read(f"w{slots[key].word}")
                for key, it in layout.members.items()
            )
            return f"{name}({', '.join(members)})"

        words = ", ".join(f"w{word}" for word in range(self.width))
        return define(f"def unpack({words}):\n    return {build(self.layout)}", namespace)

    def pack(self, columns: Mapping[str, NDArray[Any]], agents: int) -> NDArray[np.int64]:
        words = np.zeros((agents, self.width), np.int64)
        for slot in self.slots:
            values = columns[slot.name].astype(np.int64)
            words[:, slot.word] |= values if slot.bits == 64 else (values & slot.mask) << slot.shift
        return words

    def columns(self, words: NDArray[np.int64]) -> dict[str, NDArray[Any]]:
        kinds = {1: np.bool_, 8: np.int8, 64: np.int64}
        return {
            slot.name: (words[:, slot.word] >> slot.shift & (slot.mask if slot.bits < 64 else -1))
            # Narrowing wraps, which is just what gives a small field its sign back.
            .astype(kinds[slot.bits])
            for slot in self.slots
        }


def _paths(layout: Layout, prefix: str) -> Iterator[tuple[str, str]]:
    for name, member in layout.members.items():
        if isinstance(member, Layout):
            yield from _paths(member, f"{prefix}.{name}")
        else:
            yield name, f"{prefix}.{name}"


def define(source: str, namespace: dict[str, Any]) -> Callable[..., Any]:
    """The one function that this source defines."""
    defined: dict[str, Callable[..., Any]] = {}
    exec(compile(source, "<headcount kernel>", "exec"), namespace, defined)
    return defined.popitem()[1]
