"""States that are held as arrays, one for each flat field."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from headcount.protocols.errors import InputError, option
from headcount.protocols.layout import Layout
from headcount.protocols.survey import FrozenStates

S = TypeVar("S")

_ROWS_AT_A_TIME = 256


class Columns(Sequence[S]):
    @abstractmethod
    def columns(self) -> dict[str, NDArray[Any]]:
        """Each flat field's value for every agent."""

    @abstractmethod
    def select(self, agents: NDArray[np.intp]) -> Sequence[S]:
        """A copy of these agents' states."""

    @abstractmethod
    def _states(self, agents: slice) -> list[S]: ...

    @overload
    def __getitem__(self, index: int) -> S: ...

    @overload
    def __getitem__(self, index: slice) -> list[S]: ...

    def __getitem__(self, index: int | slice) -> S | list[S]:
        if isinstance(index, slice):
            return self._states(index)
        agent = range(len(self))[index]
        return self._states(slice(agent, agent + 1))[0]

    def __iter__(self) -> Iterator[S]:
        for first in range(0, len(self), _ROWS_AT_A_TIME):
            yield from self._states(slice(first, first + _ROWS_AT_A_TIME))


class ColumnStates(Columns[Any]):
    def __init__(self, layout: Layout, columns: dict[str, NDArray[Any]]) -> None:
        self._layout = layout
        self._columns = columns

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def columns(self) -> dict[str, NDArray[Any]]:
        return self._columns

    def select(self, agents: NDArray[np.intp]) -> Sequence[Any]:
        return ColumnStates(self._layout, {name: it[agents] for name, it in self._columns.items()})

    def _states(self, agents: slice) -> list[Any]:
        rows = zip(*(column[agents].tolist() for column in self._columns.values()), strict=True)
        return [self._layout.build(iter(row)) for row in rows]


def select(states: Sequence[S], agents: NDArray[np.intp]) -> Sequence[S]:
    """A copy of these agents' states, as quick to survey as the original."""
    if isinstance(states, Columns):
        return states.select(agents)
    return FrozenStates(map(states.__getitem__, agents.tolist()))


def columns_of(layout: Layout, states: Sequence[Any]) -> dict[str, NDArray[Any]]:
    if isinstance(states, Columns):
        return states.columns()
    # At the start, most agents share one object.
    identities = np.fromiter(map(id, states), np.uint64, len(states))
    _, firsts, which = np.unique(identities, return_index=True, return_inverse=True)
    distinct = [layout.flatten(states[agent]) for agent in firsts.tolist()]
    columns = {}
    for name in layout.fields:
        try:
            column = np.array([flat[name] for flat in distinct], np.int64)
        except OverflowError:
            raise InputError(
                f"the field {name!r} does not fit in the compiled engine's 64 bits. "
                f"Use {option('engine', 'actors')}, whose integers have no limit."
            ) from None
        is_small = (column.astype(np.int8) == column).all()
        columns[name] = (column.astype(np.int8) if is_small else column)[which]
    return columns
