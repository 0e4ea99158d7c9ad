"""The states as a log tells them, whether or not the protocol agrees."""

from collections.abc import Iterator
from typing import Any

from headcount.logs.reader import DamagedLog, Log, Step
from headcount.plans.plan import Plan
from headcount.scheduler.engine import Interaction


class Replay:
    """Iterating gives each interaction, with `states`, `step` and `record` brought up to it."""

    record: Step

    def __init__(self, log: Log, plan: Plan) -> None:
        self.states = plan.first_states()
        self.step = 0
        self._log = log
        self._patched = plan.rules.layout.patched
        self._fields = plan.rules.layout.fields.keys()

    def __iter__(self) -> Iterator[Interaction[Any]]:
        states, log = self.states, self._log
        for record in log:
            if record.step != self.step + 1:
                problem = f"step {self.step + 1:,} is missing, and this is step {record.step:,}"
                raise DamagedLog(log.name, log.line, problem)
            if not (record.u.keys() <= self._fields and record.v.keys() <= self._fields):
                stranger = min((record.u.keys() | record.v.keys()) - self._fields)
                raise DamagedLog(log.name, log.line, f"the protocol has no field {stranger!r}")
            a, b = record.initiator, record.responder
            u, v = states[a], states[b]
            states[a], states[b] = after = self._patched(u, record.u), self._patched(v, record.v)
            self.step, self.record = record.step, record
            yield Interaction(record.step, a, b, u, v, *after, record.fault, record.forced)
