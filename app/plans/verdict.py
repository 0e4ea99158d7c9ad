"""What to call the state in which a run ended. `log check` judges a log's end the same way."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Any, NamedTuple

from headcount.plans.plan import Plan
from headcount.protocols.base import Scalar


class Status(StrEnum):
    """How a run ended. Each member is a string, and equals its value."""

    #: No output can change any more.
    STABLE = "stable"
    #: Stable, but a counting protocol's output is not the number of agents.
    MISCOUNTED = "miscounted"
    #: The population can never become stable.
    STUCK = "stuck"
    #: A crash or a half-drop broke the model.
    FAULTED = "faulted"
    #: The run came to `max_steps`.
    STEP_LIMIT = "step-limit"
    #: The caller's predicate came true.
    REACHED = "reached"
    #: The caller left a population that could have gone on.
    STOPPED = "stopped"
    #: The run was cancelled, or the caller raised an exception.
    INTERRUPTED = "interrupted"
    #: The protocol or the run itself raised an error.
    FAILED = "failed"

    def __repr__(self) -> str:
        return repr(self.value)


#: Statuses that are facts about the states. The others say why an unfinished run was left.
SETTLED = (Status.STABLE, Status.MISCOUNTED, Status.STUCK)


class Verdict(NamedTuple):
    status: Status
    output: Scalar = None
    reason: str | None = None


def judge(plan: Plan, states: Sequence[Any], step: int, otherwise: Status) -> Verdict:
    """`otherwise` is the status of a run that could go on."""
    rules = plan.rules
    if (broken_at := plan.fault_stream().first_break(step)) is not None:
        fault = "a crash" if broken_at in plan.faults.crashes.values() else "a half-drop"
        reason = f"{fault} at step {broken_at:,} broke the model, so no output can be trusted"
        return Verdict(Status.FAULTED, rules.agreed_output(states), reason)
    if rules.is_stable(states):
        output = rules.agreed_output(states)
        if rules.protocol.counts and output != plan.agents:
            claim = "different counts" if output is None else f"{output!r}"
            reason = f"the agents settled on {claim}, but there are {plan.agents:,}"
            return Verdict(Status.MISCOUNTED, output, reason)
        return Verdict(Status.STABLE, output)
    if why := rules.why_stuck(states):
        return Verdict(Status.STUCK, None, str(why))
    # Agreement is not stability: a count that may still change is no count.
    return Verdict(otherwise, None if rules.protocol.counts else rules.agreed_output(states))
