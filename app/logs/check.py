"""Replays a log against its protocol, and finds the first thing that is wrong."""

from collections.abc import Iterator
from itertools import chain, count, repeat
from typing import Any

from headcount.logs.findings import Draw, Finding, wrong_change, wrong_draw, wrong_end
from headcount.logs.reader import DamagedLog, Log, Step
from headcount.protocols.errors import explain
from headcount.protocols.survey import Census
from headcount.runs.plan import Plan
from headcount.runs.verdict import judge
from headcount.scheduler.edges import STREAM
from headcount.scheduler.engine import Interaction
from headcount.scheduler.faults import ONLY_U, ONLY_V

__all__ = ["Audit", "Finding"]

_BLOCK = 4096
#: With these faults, at least one of the agents runs the transition.
_HAPPENS = (None, ONLY_U, ONLY_V)


class Audit:
    """`states` are those after `step`, the last step whose record was found right."""

    def __init__(self, log: Log, plan: Plan, *, invariants: bool = True) -> None:
        self.log = log
        self.plan = plan
        self.states = plan.first_states()
        self.step = 0
        self._last: tuple[int, int, Any, Any] | None = None
        self._has_invariants = invariants
        self._first_half_drop: Finding | None = None

    def run(self) -> Finding | None:
        try:
            # A half-drop may slip past the protocol's own invariants, but never past the model's.
            return self._check_steps() or self._check_end() or self._first_half_drop
        except DamagedLog as error:
            return Finding(self.step + 1, "record", f"line {error.line:,}: {error.problem}")

    def _check_steps(self) -> Finding | None:
        rules, states = self.plan.rules, self.states
        transition, changes = rules.transition, rules.layout.changes
        invariants = rules.protocol.invariants if self._has_invariants else ()
        watchers = [(it.name, rules.call(it.name, it.watch, states)) for it in invariants]
        crashes = self.plan.faults.crashes if self._has_invariants else {}
        crash_step, crashed = min(((at, agent) for agent, at in crashes.items()), default=(0, 0))
        for step, record, drawn in zip(count(1), self.log, self._draws()):
            a, b, fault = record.initiator, record.responder, record.fault
            if record.step != step:
                problem = f"it is missing: line {self.log.line:,} has step {record.step:,} instead"
                return Finding(step, "missing-step", problem)
            if (a, b, fault) != drawn and (wrong := wrong_draw(self.plan, record, drawn)):
                return self._found(record, "draw", wrong)
            u, v = states[a], states[b]
            try:
                next_u, next_v = whole = transition(u, v) if fault in _HAPPENS else (u, v)
            except Exception as error:
                return self._found(record, "transition", f"the transition fails: {explain(error)}")
            if fault:
                next_u, next_v = (next_u, v) if fault == ONLY_U else (u, next_v)
                if (next_u, next_v) != whole:
                    self._note_half_drop(record, whole)
            if changes(u, next_u) != record.u or changes(v, next_v) != record.v:
                wrong = wrong_change(record, changes(u, next_u), changes(v, next_v))
                return self._found(record, "transition", wrong, (next_u, next_v))
            states[a], states[b] = next_u, next_v
            self.step, self._last = step, (a, b, u, v)
            for name, watcher in watchers:
                try:
                    wrong = watcher(u, v, next_u, next_v)
                except Exception as error:
                    wrong = f"its check fails with {explain(error)}"
                if wrong:
                    told = Interaction(step, a, b, u, v, next_u, next_v, fault, record.forced)
                    expected = whole if fault else None
                    return Finding(step, "invariant", _broke(name, wrong), told, expected)
            if step == crash_step:
                wrong = f"node {self.plan.network.names[crashed]} crashed"
                problem = _broke("every agent takes part", wrong)
                return Finding(step, "invariant", problem, crashed=(crashed, states[crashed]))
        return None

    def _draws(self) -> Iterator[Draw | None]:
        """`None` for each step, if the log was not drawn from our stream."""
        if self.log.start.get("stream") != STREAM:
            return repeat(None)
        edges, faults = self.plan.edge_stream(), self.plan.fault_stream()

        def block(first: int) -> Iterator[Draw]:
            pairs = edges.draw(first, _BLOCK)
            mishaps = map(faults.mishaps(first, pairs).get, count(first))
            return zip(*pairs.T.tolist(), mishaps, strict=False)

        return chain.from_iterable(map(block, count(1, _BLOCK)))

    def _note_half_drop(self, record: Step, whole: tuple[Any, Any]) -> None:
        if self._has_invariants and not self._first_half_drop:
            wrong = f"the {'responder' if record.fault == ONLY_U else 'initiator'} did not"
            problem = _broke("both agents take their next states", wrong)
            self._first_half_drop = self._found(record, "invariant", problem, whole)

    def _found(
        self, record: Step, kind: str, problem: str, expected: tuple[Any, Any] | None = None
    ) -> Finding:
        """For a record that is not yet applied."""
        a, b, patched = record.initiator, record.responder, self.plan.rules.layout.patched
        u, v = self.states[a], self.states[b]
        after = patched(u, record.u), patched(v, record.v)
        logged = Interaction(record.step, a, b, u, v, *after, record.fault, record.forced)
        return Finding(record.step, kind, problem, logged, expected)

    def was_over_before(self) -> bool:
        """Whether the run was stable or stuck one step before `step` already."""
        if not self._last:
            return False
        states = Census(self.states)
        a, b, states[a], states[b] = self._last
        return self.plan.rules.is_over(states)

    def _check_end(self) -> Finding | None:
        if not (end := self.log.end):
            return None
        if end.steps > self.step:
            problem = f"it is missing: the end record counts {end.steps:,} steps"
            return Finding(self.step + 1, "missing-step", problem)
        true = judge(self.plan, Census(self.states), self.step, "unfinished")
        if wrong := wrong_end(end, self.step, true, self.was_over_before):
            return Finding(self.step, "end", f"the end record is untrue: {wrong}")
        return None


def _broke(invariant: str, how: str) -> str:
    return f'the invariant "{invariant}" broke: {how}'
