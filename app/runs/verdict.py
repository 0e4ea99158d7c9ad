"""What to call the state in which a run ended. `log check` judges a log's end the same way."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from headcount.protocols.base import Scalar
from headcount.runs.plan import Plan

#: Statuses that are facts about the states. The others say why an unfinished run was left.
SETTLED = ("stable", "miscounted", "stuck")


class Verdict(NamedTuple):
    status: str
    output: Scalar = None
    reason: str | None = None


def judge(plan: Plan, states: Sequence[Any], step: int, otherwise: str) -> Verdict:
    """`otherwise` is the status of a run that could go on."""
    rules = plan.rules
    if (broken_at := plan.fault_stream().first_break(step)) is not None:
        fault = "a crash" if broken_at in plan.faults.crashes.values() else "a half-drop"
        reason = f"{fault} at step {broken_at:,} broke the model, so no output can be trusted"
        return Verdict("faulted", rules.agreed_output(states), reason)
    if rules.is_stable(states):
        output = rules.agreed_output(states)
        if rules.protocol.counts and output != plan.agents:
            claim = "different counts" if output is None else f"{output!r}"
            reason = f"the agents settled on {claim}, but there are {plan.agents:,}"
            return Verdict("miscounted", output, reason)
        return Verdict("stable", output)
    if why := rules.why_stuck(states):
        return Verdict("stuck", None, str(why))
    # Agreement is not stability: a count that may still change is no count.
    return Verdict(otherwise, None if rules.protocol.counts else rules.agreed_output(states))
