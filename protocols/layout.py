"""The shape of a state: NamedTuples, nested freely, seen from outside as flat named fields."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

from headcount.protocols.errors import ProtocolError
from headcount.protocols.unrolling import unroll_changes, unroll_patched

#: For each field that changed, its old and its new value.
Changes: TypeAlias = dict[str, list[int]]


class Layout:
    def __init__(self, example: Any) -> None:
        if not _is_named_tuple(example):
            raise ProtocolError(
                f"a state must be immutable, and {example!r} is of type "
                f"{type(example).__name__}. Make it a typing.NamedTuple of ints and bools."
            )
        self.type = type(example)
        #: For each direct member: `int`, `bool`, or the layout of a nested state.
        self.members: dict[str, type | Layout] = {}
        #: The type of each flat field, in order.
        self.fields: dict[str, type] = {}
        for name, value in zip(example._fields, example, strict=True):
            if _is_named_tuple(value):
                self.members[name] = nested = Layout(value)
                added = nested.fields
            elif type(value) in (int, bool):
                self.members[name] = type(value)
                added = {name: type(value)}
            else:
                raise ProtocolError(
                    f"the field {name!r} of {self.type.__name__} is {value!r}, of type "
                    f"{type(value).__name__}. A state holds only ints, bools and NamedTuples "
                    "of them: use -1 for 'nothing', and an int's bits for a set."
                )
            if repeated := sorted(self.fields.keys() & added):
                raise ProtocolError(
                    f"{self.type.__name__} has two fields called {repeated[0]!r}. "
                    "Logs name nested fields flat, so rename one."
                )
            self.fields |= added
        self._parts = [
            (position, name, member if isinstance(member, Layout) else None)
            for position, (name, member) in enumerate(self.members.items())
        ]
        self._types = tuple(map(type, example))

    def check(self, state: Any, what: str) -> None:
        """Raise an error that says what to change, unless the state has this shape."""
        if type(state) is not self.type:
            raise ProtocolError(f"{what} is {state!r}. Make it a {self.type.__name__}.")
        for (_, name, nested), kind, value in zip(self._parts, self._types, state, strict=True):
            if nested:
                nested.check(value, f"the field {name!r} of {what}")
            elif type(value) is not kind:
                raise ProtocolError(
                    f"the field {name!r} of {what} is {value!r}, of type {type(value).__name__}. "
                    f"A field keeps the type that it starts with: make it {kind.__name__}"
                    f"{', dividing with //' if type(value) is float else ''}."
                )

    def flatten(self, state: Any) -> dict[str, int]:
        flat: dict[str, int] = {}
        for position, name, nested in self._parts:
            if nested:
                flat |= nested.flatten(state[position])
            else:
                flat[name] = state[position]
        return flat

    def build(self, values: Iterator[int]) -> Any:
        """A state from the values of its flat fields, in order."""
        return self.type._make(
            member.build(values) if isinstance(member, Layout) else member(next(values))
            for member in self.members.values()
        )

    @cached_property
    def changes(self) -> Callable[[Any, Any], Changes]:
        """`changes(before, after)`: the fields that differ, in order."""
        return unroll_changes(self)

    @cached_property
    def patched(self) -> Callable[[Any, Mapping[str, Sequence[int]]], Any]:
        """`patched(state, changes)`. Fields that the state does not have are passed over."""
        return unroll_patched(self)


def _is_named_tuple(value: object) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")
