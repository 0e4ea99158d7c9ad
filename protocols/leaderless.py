"""Leaderless counting as the observer sees it. The rules are in `lottery`."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from headcount.protocols import baseline
from headcount.protocols.arithmetic import rounded_quotient
from headcount.protocols.base import Protocol
from headcount.protocols.invariants import Invariant, Watcher, conserved, each_agent
from headcount.protocols.lottery import (
    DEFAULT_SIZES,
    LotterySizes,
    LotteryState,
    lottery_transition,
)
from headcount.protocols.survey import Survey


class LotterySummary(NamedTuple):
    sampling: Annotated[int, sum]
    lowest_level: Annotated[int, min]
    level: Annotated[int, max]
    lowest_tag: Annotated[int, min]
    tag: Annotated[int, max]
    least_tokens: Annotated[int, min]
    most_tokens: Annotated[int, max]
    tokens: Annotated[int, sum]
    least_val: Annotated[int, min]

    def is_decided(self) -> bool:
        return not self.sampling and (self.lowest_level, self.lowest_tag) == (self.level, self.tag)


def measure(state: LotteryState) -> LotterySummary:
    _, ticket, level, tag, tokens, pile = state
    sampling = 1 if ticket.is_sampling else 0
    return LotterySummary(sampling, level, level, tag, tag, tokens, tokens, tokens, pile.val)


SURVEY = Survey(LotterySummary, measure)

PHASES = {
    "sampling": "Each agent draws a ticket. A better one than it has heard of mints tokens.",
    "spreading": "The best ticket spreads, and clears away the tokens of all others.",
    "balancing": "Pairs average their tokens. All tokens ÷ my share closes in on the count.",
    "stable": "No output can change any more. The agents cannot tell; only the observer can.",
}


def phase(states: Sequence[LotteryState]) -> str:
    seen = SURVEY(states)
    return "sampling" if seen.sampling else "balancing" if seen.is_decided() else "spreading"


def best(state: LotteryState) -> tuple[int, int]:
    return state.best_level, state.best_tag


def describe(before: LotteryState, after: LotteryState, partner: LotteryState) -> str:
    words: list[str | None] = []
    ticket = after.ticket
    if ticket[1:] != before.ticket[1:]:
        words.append(f"drew bit {after.coin.rand}")
    just_finished = before.ticket.is_sampling and not ticket.is_sampling
    if just_finished and best(before) < best(after) == (ticket.level, ticket.tag) != best(partner):
        words.append(f"minted tokens for level {ticket.level}, tag {ticket.tag}")
    else:
        if just_finished:
            words.append("stopped drawing")
        if best(after) != best(before):
            words.append(f"heard of level {after.best_level}, tag {after.best_tag}, reset")
    if after.tokens != before.tokens:
        words.append(f"tokens {before.tokens:,} → {after.tokens:,}")
    words.append(baseline.describe(before.pile, after.pile, partner.pile))
    return ", ".join(filter(None, words))


def count_leaderless(sizes: LotterySizes = DEFAULT_SIZES) -> Protocol[LotteryState]:
    def trusted_count(level: int, tokens: int) -> int:
        """M over a share, or 0 where one token more or less could change that."""
        minted = 1 << sizes.log_tokens(level)
        count = rounded_quotient(minted, tokens) if tokens else 0
        return count if minted >= 4 * count * count else 0

    def is_stable(states: Sequence[LotteryState]) -> bool:
        # From here on shares stay within their present range, and no val passes n.
        seen, n = SURVEY(states), len(states)
        if not seen.is_decided():
            return False
        if seen.least_val < n:
            shares = seen.least_tokens, seen.most_tokens
            return all(trusted_count(seen.level, share) == n for share in shares)
        # Of the shares that give more than n, the largest is the likeliest to be trusted.
        share = min(seen.most_tokens, (2 << sizes.log_tokens(seen.level)) // (2 * n + 1))
        return share < seen.least_tokens or trusted_count(seen.level, share) <= n

    def watch_tokens(states: Sequence[LotteryState]) -> Watcher[LotteryState]:
        held: Counter[tuple[int, int]] = Counter()
        for state in states:
            held[best(state)] += state.tokens
        top = max(held)

        def watcher(
            u: LotteryState, v: LotteryState, next_u: LotteryState, next_v: LotteryState
        ) -> str | None:
            nonlocal top
            for before, after in ((u, next_u), (v, next_v)):
                held[best(before)] -= before.tokens
                held[best(after)] += after.tokens
                top = max(top, best(after))
            minted = 1 << sizes.log_tokens(top[0])
            if top[0] and (held[top] % minted or not held[top]):
                return f"they hold {held[top]:,}, and each winner minted {minted:,}"
            return None

        return watcher

    def details(states: Sequence[LotteryState]) -> dict[str, int]:
        seen = SURVEY(states)
        if not seen.is_decided():
            return {"level": seen.level}
        return {"level": seen.level, "winners": seen.tokens >> sizes.log_tokens(seen.level)}

    return Protocol(
        name="count-leaderless",
        initial=LotteryState(),
        transition=lottery_transition(sizes),
        output=lambda state: max(state.pile.val, trusted_count(state.best_level, state.tokens)),
        stable=is_stable,
        invariants=[
            Invariant("the agents with the best ticket hold all its tokens", watch_tokens),
            conserved("the active agents' val sum to n", lambda s: baseline.carried(s.pile)),
            each_agent("the best ticket never falls", lambda old, new: best(new) >= best(old)),
        ],
        describe=describe,
        phase=phase,
        phases=PHASES,
        milestones={"t0": lambda states: SURVEY(states).is_decided()},
        details=details,
        counts=True,
        survey=SURVEY,
        small_fields=["rand", "level", "tag_bits_sampled", "best_level"],
    )


COUNT_LEADERLESS = count_leaderless()
