"""How much of each field a run used."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from headcount.protocols.layout import Layout
from headcount.scheduler.engine import Interaction, Listener

S = TypeVar("S")


class RangeTracker(Listener[S]):
    def __init__(self, layout: Layout, states: Iterable[S]) -> None:
        self._layout = layout
        self.ranges: dict[str, tuple[int, int]] = {}
        for state in set(states):
            self._widen(layout.flatten(state).items())

    def on_interactions(self, interactions: Sequence[Interaction[S]]) -> None:
        for interaction in interactions:
            for before, after in (
                (interaction.u, interaction.next_u),
                (interaction.v, interaction.next_v),
            ):
                changes = self._layout.changes(before, after)
                self._widen((name, new) for name, (_, new) in changes.items())

    def _widen(self, values: Iterable[tuple[str, int]]) -> None:
        for name, value in values:
            least, most = self.ranges.get(name, (value, value))
            self.ranges[name] = int(min(least, value)), int(max(most, value))
