"""Replays a log into frames. The page cannot run a protocol, so it gets outputs and words too."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from headcount.logs.reader import DamagedLog, Log
from headcount.logs.replay import Replay
from headcount.logs.telling import tell_sides
from headcount.runs.plan import Plan
from headcount.scheduler.engine import Interaction
from headcount.view.timeline import Timeline
from headcount.view.values import Packed, pack


class Film:
    """A frame is `[step, changes, initiator, responder, words for each, fault, forced]`.

    `changes` has a list `[agent, column, value, column, value, …]` for each agent that differs
    from the frame before. The columns are the output, then the fields. Before the first frame,
    every agent has the values in `blank`. Agents go by their positions in `cast`.
    """

    def __init__(self, plan: Plan, drawn: Sequence[int], keyframes: Sequence[int]) -> None:
        states = plan.first_states()
        self._plan = plan
        self._keyframes = keyframes
        #: The drawn agents, then any others that a frame mentions.
        self.cast = {agent: position for position, agent in enumerate(drawn)}
        self.blank = self._row(states[drawn[-1]])
        self._rows = dict.fromkeys(drawn, self.blank)
        self.frames: list[list[Any]] = [[0, self._changes(dict(enumerate(states)))]]
        self.timeline = Timeline(plan.rules, states, keyframes[-1], len(keyframes))

    @property
    def steps(self) -> int:
        return int(self.frames[-1][0])

    def shoot(self, log: Log) -> None:
        """Go as far as the log is whole. If that is not to its end, raise DamagedLog."""
        keyframes, changed, told = set(self._keyframes), {}, None
        try:
            for told in islice(Replay(log, self._plan), self._keyframes[-1]):
                changed[told.initiator], changed[told.responder] = told.next_u, told.next_v
                if told.fault:
                    self.timeline.note_fault(told.step, told.fault)
                if told.step in keyframes:
                    self._add_frame(told, changed)
                    changed = {}
        except DamagedLog:
            if told and changed:
                self._add_frame(told, changed)
            self.timeline.catch_up()
            raise
        self.timeline.catch_up()

    def _add_frame(self, told: Interaction[Any], changed: dict[int, Any]) -> None:
        pair = [self.cast.setdefault(it, len(self.cast)) for it in (told.initiator, told.responder)]
        marks = [told.fault, told.forced] if told.fault or told.forced else []
        words = tell_sides(self._plan.rules, told)
        self.frames.append([told.step, self._changes(changed), *pair, *words, *marks])
        self.timeline.add_frame(told.step, changed)

    def _changes(self, changed: dict[int, Any]) -> list[list[Packed]]:
        changes = []
        for agent in sorted(changed.keys() & self._rows.keys()):
            before, after = self._rows[agent], self._row(changed[agent])
            change: list[Packed] = [self.cast[agent]]
            for column, (old, new) in enumerate(zip(before, after, strict=True)):
                if old != new:
                    change += column, new
            if len(change) > 1:
                changes.append(change)
                self._rows[agent] = after
        return changes

    def _row(self, state: Any) -> list[Packed]:
        rules = self._plan.rules
        return [pack(rules.output(state)), *map(pack, rules.layout.flatten(state).values())]
