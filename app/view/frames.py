"""Replays a log into frames. The page cannot run a protocol, so it gets outputs and words too."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from headcount.logs.reader import DamagedLog, Log
from headcount.logs.replay import Replay
from headcount.logs.wording import describe_sides
from headcount.plans.plan import Plan
from headcount.scheduler.engine import Interaction
from headcount.view.timeline import Packed, Timeline, pack

#: A run of up to this many steps is held whole.
MOST_STEPS = 40_000
#: A longer one gets as many keyframes as this many states of agents allow, within MOST_KEYFRAMES.
MOST_STATES = 300_000
MOST_KEYFRAMES = 4_000


def affordable_frames(steps: int, agents: int) -> int:
    """How many frames to try first."""
    return steps if steps <= MOST_STEPS else min(MOST_KEYFRAMES, MOST_STATES // agents)


def choose_keyframes(steps: int, frames: int, pinned: Iterable[int] = ()) -> Sequence[int]:
    """About this many steps, in order, with the first, the last and the pinned ones among them.

    The gaps widen evenly, because most protocols do their quickest work at the start.
    """
    if frames >= steps:
        return range(steps + 1)
    spaced = {-(-steps * frame**2 // frames**2) for frame in range(frames + 1)}
    return sorted(spaced.union(step for step in pinned if 0 <= step <= steps))


class Frames:
    """A frame is `[step, changes, initiator, responder, words for each, fault, forced]`.

    `changes` has a list `[agent, column, value, column, value, …]` for each agent that differs
    from the frame before. The columns are the output, then the fields. Before the first frame,
    every agent has the values in `blank`. Agents go by their positions in `positions`.
    """

    def __init__(self, plan: Plan, drawn: Sequence[int], keyframes: Sequence[int]) -> None:
        states = plan.first_states()
        self._plan = plan
        self._keyframes = keyframes
        #: The drawn agents, then any others that a frame mentions.
        self.positions = {agent: position for position, agent in enumerate(drawn)}
        self.blank = self._row(states[drawn[-1]])
        self._rows = dict.fromkeys(drawn, self.blank)
        self.frames: list[list[Any]] = [[0, self._changes(dict(enumerate(states)))]]
        self.timeline = Timeline(plan.rules, states, keyframes[-1], len(keyframes))

    @property
    def steps(self) -> int:
        return int(self.frames[-1][0])

    def add_log(self, log: Log) -> None:
        """Go as far as the log is whole. If that is not to its end, raise DamagedLog."""
        keyframes, changed, interaction = set(self._keyframes), {}, None
        try:
            for interaction in islice(Replay(log, self._plan), self._keyframes[-1]):
                changed[interaction.initiator], changed[interaction.responder] = (
                    interaction.next_u,
                    interaction.next_v,
                )
                if interaction.fault:
                    self.timeline.note_fault(interaction.step, interaction.fault)
                if interaction.step in keyframes:
                    self._add_frame(interaction, changed)
                    changed = {}
        except DamagedLog:
            if interaction and changed:
                self._add_frame(interaction, changed)
            self.timeline.catch_up()
            raise
        self.timeline.catch_up()

    def _add_frame(self, interaction: Interaction[Any], changed: dict[int, Any]) -> None:
        pair = [
            self.positions.setdefault(it, len(self.positions))
            for it in (interaction.initiator, interaction.responder)
        ]
        marks = (
            [interaction.fault, interaction.forced]
            if interaction.fault or interaction.forced
            else []
        )
        words = describe_sides(self._plan.rules, interaction)
        self.frames.append([interaction.step, self._changes(changed), *pair, *words, *marks])
        self.timeline.add_frame(interaction.step, changed)

    def _changes(self, changed: dict[int, Any]) -> list[list[Packed]]:
        changes = []
        for agent in sorted(changed.keys() & self._rows.keys()):
            before, after = self._rows[agent], self._row(changed[agent])
            change: list[Packed] = [self.positions[agent]]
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
