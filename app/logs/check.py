"""Replays a log against its protocol, and finds the first thing that is wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, repeat
from typing import Any

from headcount.logs.reader import DamagedLog, End, Log, Step
from headcount.protocols.errors import explain
from headcount.protocols.survey import Census
from headcount.runs.plan import Plan
from headcount.runs.verdict import SETTLED, judge
from headcount.scheduler.edges import STREAM
from headcount.scheduler.engine import Interaction
from headcount.scheduler.faults import ONLY_U, ONLY_V

_BLOCK = 4096


@dataclass(frozen=True)
class Finding:
    step: int
    #: record, missing-step, draw, transition, invariant or end.
    kind: str
    problem: str
    #: The interaction as the log tells it, and the next states that the transition gives.
    logged: Interaction[Any] | None = None
    expected: tuple[Any, Any] | None = None


class Audit:
    """`states` are those after `step`, the last step that was found right."""

    def __init__(self, log: Log, plan: Plan, *, invariants: bool = True) -> None:
        self.log = log
        self.plan = plan
        self.states = plan.first_states()
        self.step = 0
        self._last: tuple[int, int, Any, Any] | None = None
        self._invariants = plan.rules.protocol.invariants if invariants else ()
        crashes = plan.faults.crashes if invariants else {}
        self._first_crash = min(((step, agent) for agent, step in crashes.items()), default=(0, 0))

    def run(self) -> Finding | None:
        try:
            return self._check_steps() or (self._check_end(self.log.end) if self.log.end else None)
        except DamagedLog as error:
            return Finding(self.step + 1, "record", f"line {error.line:,}: {error.problem}")

    def _check_steps(self) -> Finding | None:
        rules, states, crash_step = self.plan.rules, self.states, self._first_crash[0]
        transition, changes = rules.transition, rules.layout.changes
        watchers = [(it.name, rules.call(it.name, it.watch, states)) for it in self._invariants]
        for step, record, drawn in zip(count(1), self.log, self._draws()):
            a, b, fault = record.initiator, record.responder, record.fault
            if record.step != step:
                problem = f"it is missing: line {self.log.line:,} has step {record.step:,} instead"
                return Finding(step, "missing-step", problem)
            if (a, b, fault) != drawn and (wrong := self._check_draw(record, drawn)):
                return self._found(record, "draw", wrong)
            u, v = states[a], states[b]
            try:
                next_u, next_v = transition(u, v) if fault in (None, ONLY_U, ONLY_V) else (u, v)
            except Exception as error:
                return self._found(record, "transition", f"the transition fails: {explain(error)}")
            if fault:
                next_u, next_v = (next_u, v) if fault == ONLY_U else (u, next_v)
            if changes(u, next_u) != record.u or changes(v, next_v) != record.v:
                return self._mismatch(record, next_u, next_v)
            states[a], states[b] = next_u, next_v
            self.step, self._last = step, (a, b, u, v)
            for name, watcher in watchers:
                try:
                    wrong = watcher(u, v, next_u, next_v)
                except Exception as error:
                    wrong = f"its check fails with {explain(error)}"
                if wrong:
                    return self._broken(record, f'the invariant "{name}" broke: {wrong}')
            if step == crash_step:
                node = self.plan.network.names[self._first_crash[1]]
                problem = f'the invariant "every agent takes part" broke: {node} crashed'
                return self._broken(record, problem)
        return None

    def _draws(self) -> Iterator[tuple[int, int, str | None] | None]:
        """The pair and the fault of each step, if the log was drawn from our stream."""
        if self.log.start.get("stream") != STREAM:
            yield from repeat(None)
        edges, faults = self.plan.edge_stream(), self.plan.fault_stream()
        for first in count(1, _BLOCK):
            pairs = edges.draw(first, _BLOCK)
            mishaps = map(faults.mishaps(first, pairs).get, count(first))
            yield from zip(*pairs.T.tolist(), mishaps, strict=False)

    def _check_draw(self, record: Step, drawn: tuple[int, int, str | None] | None) -> str | None:
        names, a, b = self.plan.network.names, record.initiator, record.responder
        if not self.plan.network.topology.has_edge(a, b):
            return f"no edge joins {names[a]} and {names[b]}"
        if drawn is None or record.forced:
            return None
        if (a, b) != drawn[:2]:
            return f"the seed draws {names[drawn[0]]} → {names[drawn[1]]} for this step"
        return f"the log has the fault {record.fault}, and the seed draws {drawn[2]}"

    def _mismatch(self, record: Step, next_u: Any, next_v: Any) -> Finding:
        changes = self.plan.rules.layout.changes
        sides = (
            ("initiator", record.u, changes(self.states[record.initiator], next_u)),
            ("responder", record.v, changes(self.states[record.responder], next_v)),
        )
        role, field, logged, right = next(
            (role, field, logged.get(field), right.get(field))
            for role, logged, right in sides
            for field in {**logged, **right}
            if logged.get(field) != right.get(field)
        )
        problem = (
            f"for the {role}'s {field}, the log has {_change(logged)}, "
            f"and the transition gives {_change(right)}"
        )
        return self._found(record, "transition", problem, (next_u, next_v))

    def _found(
        self, record: Step, kind: str, problem: str, expected: tuple[Any, Any] | None = None
    ) -> Finding:
        a, b, patched = record.initiator, record.responder, self.plan.rules.layout.patched
        u, v = self.states[a], self.states[b]
        after = patched(u, record.u), patched(v, record.v)
        logged = Interaction(record.step, a, b, u, v, *after, record.fault, record.forced)
        return Finding(record.step, kind, problem, logged, expected)

    def _broken(self, record: Step, problem: str) -> Finding:
        assert self._last
        a, b, u, v = self._last
        after = self.states[a], self.states[b]
        logged = Interaction(record.step, a, b, u, v, *after, record.fault, record.forced)
        return Finding(record.step, "invariant", problem, logged)

    def was_over_before(self) -> bool:
        """Whether the run was stable or stuck one step before `step` already."""
        if not self._last:
            return False
        states = Census(self.states)
        a, b, states[a], states[b] = self._last
        return self.plan.rules.is_over(states)

    def _check_end(self, end: End) -> Finding | None:
        if end.steps > self.step:
            problem = f"it is missing: the end record counts {end.steps:,} steps"
            return Finding(self.step + 1, "missing-step", problem)
        true = judge(self.plan, Census(self.states), self.step, "unfinished")
        claims_much = end.status in (*SETTLED, "faulted")
        if end.steps != self.step:
            problem = f"it counts {end.steps:,} steps, and the log has {self.step:,}"
        elif end.status != true.status and (
            claims_much or (true.status != "unfinished" and end.status not in _ABORTED)
        ):
            problem = f"it says {end.status}, and the replay is {true.status}"
        elif end.output != true.output and (claims_much or end.output is not None):
            problem = f"it has the output {end.output!r}, and the agents have {true.output!r}"
        elif end.status in SETTLED and not end.overshot and self.was_over_before():
            problem = f"the run was {end.status} before this step already"
        else:
            return None
        return Finding(self.step, "end", f"the end record is untrue: {problem}")


#: A run that ended in one of these ways claims nothing about its states.
_ABORTED = ("interrupted", "failed")


def _change(change: list[Any] | None) -> str:
    return "no change" if change is None else " → ".join(str(it).lower() for it in change)
