"""What can be wrong with a log, in words: a draw, a change or the end record."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from headcount.logs.reader import End, Step
from headcount.logs.telling import spell
from headcount.runs.plan import Plan
from headcount.runs.verdict import SETTLED, Verdict
from headcount.scheduler.engine import Interaction

#: The initiator, the responder and the fault that the seed gives a step.
Draw: TypeAlias = tuple[int, int, str | None]

#: A run that ended in one of these ways claims nothing about its states.
_ABORTED = ("interrupted", "failed")


@dataclass(frozen=True)
class Finding:
    step: int
    #: record, missing-step, draw, transition, invariant or end.
    kind: str
    problem: str
    #: The interaction as the log tells it, and the next states that the transition gives.
    logged: Interaction[Any] | None = None
    expected: tuple[Any, Any] | None = None
    #: The agent that crashed at this step, and the state that it took with it.
    crashed: tuple[int, Any] | None = None


def wrong_draw(plan: Plan, record: Step, drawn: Draw | None) -> str | None:
    names, a, b = plan.network.names, record.initiator, record.responder
    if not plan.network.topology.has_edge(a, b):
        return f"no edge joins {names[a]} and {names[b]}"
    if drawn is None or record.forced:
        return None
    if (a, b) != drawn[:2]:
        return f"the seed draws {names[drawn[0]]} → {names[drawn[1]]} for this step"
    return f"its fault is {record.fault or 'none'}, and the seed draws {drawn[2] or 'none'}"


def wrong_change(record: Step, *expected: Mapping[str, Sequence[int]]) -> str:
    """The first field in which the record differs from the two agents' expected changes."""
    sides = zip(("initiator", "responder"), (record.u, record.v), expected, strict=True)
    return next(
        f"for the {role}'s {field}, the log has {_change(logged.get(field))}, "
        f"and the transition gives {_change(right.get(field))}"
        for role, logged, right in sides
        for field in {**logged, **right}
        if logged.get(field) != right.get(field)
    )


def _change(change: Sequence[int] | None) -> str:
    return "no change" if change is None else " → ".join(map(spell, change))


def wrong_end(end: End, steps: int, true: Verdict, was_over: Callable[[], bool]) -> str | None:
    """`true` is the verdict on the replayed states: `unfinished` if the run could go on."""
    claims_much = end.status in (*SETTLED, "faulted")
    hides_an_end = true.status != "unfinished" and end.status not in _ABORTED
    if end.steps != steps:
        return f"it counts {end.steps:,} steps, and the log has {steps:,}"
    if end.status != true.status and (claims_much or hides_an_end):
        return f"it says {end.status}, and the replay is {true.status}"
    if end.output != true.output and (claims_much or end.output is not None):
        return f"it has the output {spell(end.output)}, and the agents have {spell(true.output)}"
    if end.status in SETTLED and not end.overshot and was_over():
        return f"the run was {end.status} before this step already"
    return None
