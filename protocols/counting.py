"""Exact counting as the observer sees it. The rules are in `tokens`."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, NamedTuple

from headcount.protocols import approximate
from headcount.protocols.approximate import Estimate
from headcount.protocols.arithmetic import rounded_quotient
from headcount.protocols.base import Protocol
from headcount.protocols.schedules import LEAN_SCHEDULE, PAPER_SCHEDULE, Schedule
from headcount.protocols.survey import Survey, union
from headcount.protocols.token_audit import token_invariants, token_wording
from headcount.protocols.tokens import NO_RED, Holder, counting_transition


class Holdings(NamedTuple):
    sampling: Annotated[int, sum]
    lowest_level: Annotated[int, min]
    level: Annotated[int, max]
    groups_drawn: Annotated[int, union]
    least_red: Annotated[int, min]
    most_red: Annotated[int, max]
    red_stacks: Annotated[int, sum]
    least_blue: Annotated[int, min]
    most_blue: Annotated[int, max]
    blue: Annotated[int, sum]


def measure(state: Holder) -> Holdings:
    sampling, level, _, drawn = approximate.measure(state.estimate)
    _, _, red, blue = state
    stacks = 0 if red == NO_RED else 1
    return Holdings(sampling, level, level, drawn, red, red, stacks, blue, blue, blue)


SURVEY = Survey(Holdings, measure)

PHASES = {
    **approximate.PHASES,
    "spreading": "The level spreads. Each rise resets the tokens, and the leader mints more.",
    "splitting": "The level is final. Stacks of red tokens halve as they meet agents with none.",
    "converting": "Single red tokens turn into blue ones wherever there is room.",
    "balancing": "Pairs average their blue tokens. All tokens ÷ my share closes in on the count.",
}


def phase(states: Sequence[Holder]) -> str:
    seen = SURVEY(states)
    if not approximate.level_is_final(*seen[:4]):
        return "sampling" if seen.sampling else "spreading"
    if seen.most_red == NO_RED:
        return "balancing"
    return "splitting" if seen.most_red else "converting"


def is_level(states: Sequence[Holder]) -> bool:
    seen = SURVEY(states)
    return phase(states) == "balancing" and seen.most_blue - seen.least_blue <= 3


MILESTONES = {
    "t0": lambda states: phase(states) in ("splitting", "converting", "balancing"),
    "t1": lambda states: phase(states) in ("converting", "balancing"),
    "t2": lambda states: phase(states) == "balancing",
    "t3": is_level,
}


class Bookkeeper:
    """The outputs and conditions that depend on the schedule."""

    def __init__(self, schedule: Schedule, *, guarded: bool) -> None:
        self._r, self._b, self._tokens = (
            cache(schedule.r),
            cache(schedule.b),
            cache(schedule.tokens),
        )
        self._guarded = guarded

    def initial(self, is_leader: bool, _input: object) -> Holder:
        return Holder(Estimate(), is_leader, self._r(1) if is_leader else NO_RED, 0)

    def output(self, state: Holder) -> int | None:
        return self._count(state.estimate.bc_level, state.blue)

    def _count(self, level: int, blue: int) -> int | None:
        return rounded_quotient(self._tokens(level), blue) if blue else None

    def is_stable(self, states: Sequence[Holder]) -> bool:
        # Averaging never widens the range of blue, so its two ends speak for every later output.
        seen = SURVEY(states)
        return (
            phase(states) == "balancing"
            and seen.least_blue > 0
            and self._count(seen.level, seen.least_blue) == self._count(seen.level, seen.most_blue)
        )

    def why_stuck(self, states: Sequence[Holder]) -> str | None:
        seen, stage = SURVEY(states), phase(states)
        if stage == "balancing":
            if seen.most_blue - seen.least_blue <= 1 and not self.is_stable(states):
                return (
                    f"level {seen.level} has too few tokens: they are as even as they can be, "
                    f"at {seen.least_blue:,} to {seen.most_blue:,} each, and give no common output"
                )
        elif stage in ("splitting", "converting"):
            room = 2 * (1 << self._b(seen.level)) + 3
            # A single red token moves to the initiator, who also takes the upper half of the blue.
            no_room = seen.least_blue > room or (seen.least_blue == room and seen.most_red == 0)
            if seen.least_red >= 1 or no_room:
                return (
                    f"level {seen.level} has too many red tokens: "
                    f"{1 << self._r(seen.level):,} leave no agent with room to take or convert one"
                )
        return None

    def details(self, states: Sequence[Holder]) -> dict[str, int]:
        seen = SURVEY(states)
        if phase(states) in ("sampling", "spreading") or not self._guarded:
            return {"level": seen.level}
        converted = seen.blue >> self._b(seen.level)
        return {
            "level": seen.level,
            "red_tokens": 1 << self._r(seen.level),
            # Each split makes one more stack, and each conversion uses one up.
            "red_splits": max(0, seen.red_stacks + converted - 1),
        }


def count_exact(
    schedule: Schedule = PAPER_SCHEDULE, *, name: str = "count-exact"
) -> Protocol[Holder]:
    """The paper's exact counting protocol, with a schedule of your own."""
    return _counting(schedule, name, guarded=True)


def _counting(schedule: Schedule, name: str, *, guarded: bool) -> Protocol[Holder]:
    books = Bookkeeper(schedule, guarded=guarded)
    return Protocol(
        name=name,
        initial=books.initial,
        transition=counting_transition(schedule, guarded=guarded),
        output=books.output,
        stable=books.is_stable,
        stuck=books.why_stuck,
        invariants=token_invariants(schedule),
        describe=token_wording(schedule, guarded=guarded),
        phase=phase,
        phases=PHASES,
        milestones=MILESTONES,
        details=books.details,
        counts=True,
        survey=SURVEY,
        small_fields=[*approximate.SMALL_FIELDS, "log_red"],
    )


COUNT_EXACT = count_exact()
COUNT_LEAN = count_exact(LEAN_SCHEDULE, name="count-lean")
COUNT_EXACT_UNGUARDED = _counting(PAPER_SCHEDULE, "count-exact-unguarded", guarded=False)
