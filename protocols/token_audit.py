"""Accounting for the tokens of exact counting: its invariants, and each step told in words."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache

from headcount.protocols import approximate
from headcount.protocols.invariants import Invariant, Watcher, each_agent, imbalance
from headcount.protocols.schedules import Schedule
from headcount.protocols.tokens import NO_RED, Holder


class Ledger:
    """The tokens held at each level, a red one counting as the blue ones that it is worth."""

    def __init__(self, schedule: Schedule, states: Sequence[Holder]) -> None:
        self._schedule = schedule
        self._held: Counter[int] = Counter()
        self._top = self._leader_level = 0
        for state in states:
            self._book(state, 1)

    def _book(self, state: Holder, sign: int) -> None:
        level = state.estimate.bc_level
        red = 0 if state.log_red == NO_RED else 1 << (state.log_red + self._schedule.b(level))
        self._held[level] += sign * (state.blue + red)
        self._top = max(self._top, level)
        if state.is_leader:
            self._leader_level = level

    def audit(self, u: Holder, v: Holder, next_u: Holder, next_v: Holder) -> str | None:
        if (
            u.blue + v.blue == next_u.blue + next_v.blue
            and u.log_red == v.log_red == next_u.log_red == next_v.log_red
            and u.estimate.bc_level == v.estimate.bc_level
            and u.estimate.bc_level == next_u.estimate.bc_level == next_v.estimate.bc_level
        ):
            return None
        for before, after in ((u, next_u), (v, next_v)):
            self._book(before, -1)
            self._book(after, 1)
        held, minted = self._held[self._top], self._schedule.tokens(self._top)
        if self._leader_level == self._top and held != minted:
            return f"at level {self._top} they hold {imbalance(held, minted)}"
        return None


def token_invariants(schedule: Schedule) -> list[Invariant[Holder]]:
    schedule = Schedule(cache(schedule.r), cache(schedule.b))
    b = schedule.b

    def watch(states: Sequence[Holder]) -> Watcher[Holder]:
        return Ledger(schedule, states).audit

    def is_bounded(_before: Holder, after: Holder) -> bool:
        return after.blue <= (3 << b(after.estimate.bc_level)) + 3

    def only_climbs(before: Holder, after: Holder) -> bool:
        return (
            after.estimate.bc_level >= before.estimate.bc_level
            and after.is_leader == before.is_leader
        )

    return [
        Invariant("the agents at the leader's level hold all its tokens", watch),
        each_agent("blue is at most 3·2^b + 3", is_bounded),
        each_agent("bc_level never falls and is_leader never changes", only_climbs),
    ]


def token_wording(schedule: Schedule, *, guarded: bool) -> Callable[[Holder, Holder, Holder], str]:
    def after_reset(state: Holder, level: int) -> tuple[int, int]:
        if level > state.estimate.bc_level:
            return schedule.r(level) if state.is_leader else NO_RED, 0
        return state.log_red, state.blue

    def describe(before: Holder, after: Holder, partner: Holder) -> str:
        words = [approximate.describe(before.estimate, after.estimate, partner.estimate)]
        sampled = before.estimate.sample.is_sampling or partner.estimate.sample.is_sampling
        level = after.estimate.bc_level
        partner_level = partner.estimate.bc_level if sampled else level
        red, blue = after_reset(before, level)
        if level > before.estimate.bc_level:
            words.append(f"reset and minted {1 << red:,} red" if before.is_leader else "reset")
        if level == partner_level or not guarded:
            words += _balancing(red, blue, *after_reset(partner, partner_level), after)
        return ", ".join(filter(None, words))

    return describe


def _balancing(red: int, blue: int, other_red: int, other_blue: int, after: Holder) -> list[str]:
    words = []
    converted = after.blue > (blue + other_blue + 1) // 2
    if min(red, other_red) == NO_RED and max(red, other_red) >= 1:
        share = 1 << (max(red, other_red) - 1)
        words.append(f"split red tokens, {'keeping' if red >= 1 else 'getting'} {share:,}")
    elif after.log_red != red and not converted:
        words.append("took red tokens" if after.log_red > red else "passed red tokens on")
    if converted:
        words.append("converted a red token")
    if after.blue != blue:
        words.append(f"blue {blue:,} → {after.blue:,}")
    return words
