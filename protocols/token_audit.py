"""Accounting for the tokens of exact counting: its invariants, and each step told in words."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache

from headcount.protocols import approximate
from headcount.protocols.invariants import Invariant, Watcher, imbalance
from headcount.protocols.schedules import Schedule
from headcount.protocols.tokens import NO_RED, CountingState


class TokenBalance:
    """The tokens held at each level, a red one counting as the blue ones that it is worth."""

    def __init__(self, schedule: Schedule, states: Sequence[CountingState]) -> None:
        self._b, self._tokens = cache(schedule.b), cache(schedule.tokens)
        self._held: defaultdict[int, int] = defaultdict(int)
        self._top = self._leader_level = 0
        for state in states:
            self._add(state, 1)

    def _add(self, state: CountingState, sign: int) -> None:
        estimate, is_leader, log_red, worth = state
        level = estimate.bc_level
        if log_red != NO_RED:
            worth += 1 << (log_red + self._b(level))
        self._held[level] += sign * worth
        if level > self._top:
            self._top = level
        if is_leader:
            self._leader_level = level

    def audit(
        self, u: CountingState, v: CountingState, next_u: CountingState, next_v: CountingState
    ) -> str | None:
        # Most steps only move blue tokens within a level, which changes no sum.
        if (
            u.blue + v.blue == next_u.blue + next_v.blue
            and u.log_red == v.log_red == next_u.log_red == next_v.log_red
            and u.estimate.bc_level == v.estimate.bc_level
            and u.estimate.bc_level == next_u.estimate.bc_level == next_v.estimate.bc_level
        ):
            return None
        for before, after in ((u, next_u), (v, next_v)):
            if before != after:
                self._add(before, -1)
                self._add(after, 1)
        held, minted = self._held[self._top], self._tokens(self._top)
        if self._leader_level == self._top and held != minted:
            return f"at level {self._top} they hold {imbalance(held, minted)}"
        return None


def token_invariants(schedule: Schedule) -> list[Invariant[CountingState]]:
    @cache
    def most_blue(level: int) -> int:
        return (3 << schedule.b(level)) + 3

    def is_bounded(
        u: CountingState, v: CountingState, next_u: CountingState, next_v: CountingState
    ) -> str | None:
        for state in next_u, next_v:
            if state.blue > (most := most_blue(state.estimate.bc_level)):
                return f"an agent holds {state.blue:,}, and the bound is {most:,}"
        return None

    def only_climbs(
        u: CountingState, v: CountingState, next_u: CountingState, next_v: CountingState
    ) -> str | None:
        if next_u.estimate.bc_level < u.estimate.bc_level or next_u.is_leader != u.is_leader:
            return "it fails for the initiator"
        if next_v.estimate.bc_level < v.estimate.bc_level or next_v.is_leader != v.is_leader:
            return "it fails for the responder"
        return None

    def watch_balance(states: Sequence[CountingState]) -> Watcher[CountingState]:
        return TokenBalance(schedule, states).audit

    return [
        Invariant("the agents at the leader's level hold all its tokens", watch_balance),
        Invariant("blue is at most 3·2^b + 3", lambda _: is_bounded),
        Invariant("bc_level never falls and is_leader never changes", lambda _: only_climbs),
    ]


def token_wording(
    schedule: Schedule, *, guarded: bool
) -> Callable[[CountingState, CountingState, CountingState], str]:
    def after_reset(state: CountingState, level: int) -> tuple[int, int]:
        if level > state.estimate.bc_level:
            return schedule.r(level) if state.is_leader else NO_RED, 0
        return state.log_red, state.blue

    def describe(before: CountingState, after: CountingState, partner: CountingState) -> str:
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


def _balancing(
    red: int, blue: int, other_red: int, other_blue: int, after: CountingState
) -> list[str]:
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
