"""The words that `describe` finds for the initiator and the responder."""

import pytest

from headcount.protocols import Coin, Estimate
from headcount.protocols.approximate import Sample
from headcount.protocols.baseline import Pile
from headcount.protocols.classics import BLACK, Candidate, Rumour, Vote
from headcount.protocols.lottery import LotteryState, LotteryTicket
from headcount.protocols.registry import find_built_in
from headcount.protocols.terminating import Tally
from headcount.protocols.tokens import NO_RED, CountingState

READY = Coin(black=True)


def searcher(level, group=0, drew=(9, 0)):
    return Estimate(Coin(), Sample(False, True, *drew, 0), level, group)


def holder(red=NO_RED, blue=0, level=3, leads=False):
    return CountingState(searcher(level), leads, red, blue)


def state(level, tokens):
    return LotteryState(Coin(), LotteryTicket(False), level, 5, tokens, Pile(False, 1))


CASES = {
    "random-bits": [(READY, Coin(), "drew bit 1", "")],
    "approximate": [
        (Estimate(READY), Estimate(), "drew bit 1", ""),
        (Estimate(), Estimate(READY), "", "drew bit 0, finished sampling: level 1, group 0"),
        (searcher(3, 1), searcher(2), "", "heard of level 3, group 1"),
        (searcher(2, 1, drew=(2, 1)), searcher(1), *["advanced to level 3, group 0"] * 2),
    ],
    "count-lean": [
        (holder(blue=4), holder(blue=4), "", ""),
        (holder(blue=3000), holder(), "blue 3,000 → 1,500", "blue 0 → 1,500"),
        (holder(2), holder(), "split red tokens, keeping 2", "split red tokens, getting 2"),
        (holder(1), holder(2), "took red tokens", "passed red tokens on"),
        (holder(0), holder(), "converted a red token, blue 0 → 131,072", ""),
        (holder(blue=8, level=2), holder(), "heard of level 3, group 0, reset", ""),
        (
            holder(level=2, leads=True),
            holder(),
            "heard of level 3, group 0, reset and minted 4 red, split red tokens, keeping 2",
            "split red tokens, getting 2",
        ),
        (holder(2, 8), CountingState(Estimate(), False, NO_RED, 0), "", ""),
    ],
    "baseline": [
        (Pile(True, 2), Pile(True, 3), "merged piles into 5", "gave up its pile"),
        (Pile(True, 2), Pile(False, 1), "passed its pile on", "took a pile of 2"),
        (Pile(False, 2), Pile(False, 3), "heard of 3", ""),
    ],
    "count-leaderless": [
        (
            state(3, 8),
            state(2, 1),
            "tokens 8 → 4",
            "heard of level 3, tag 5, reset, tokens 1 → 4",
        ),
        (
            LotteryState(READY, LotteryTicket(True, True, 1, 0, 5), pile=Pile(False, 1)),
            state(0, 0),
            "drew bit 1, minted tokens for level 1, tag 32, tokens 0 → 8,192",
            "heard of level 1, tag 32, reset, tokens 0 → 8,192",
        ),
        (
            state(3, 0)._replace(ticket=LotteryTicket(True, True)),
            state(3, 0),
            "stopped drawing",
            "",
        ),
    ],
    "terminating:k=3": [
        (Tally(True, 2), Tally(False), "merged piles into 3", "gave up its pile"),
        (
            Tally(True, 2),
            Tally(False, 0),
            "passed its pile on",
            "took a pile of 2, unchanged for 1",
        ),
        (
            Tally(False, 0),
            Tally(True, 2, 2),
            "declared a count of 2, and stopped",
            "passed its pile on",
        ),
        (Tally(True, 2, 3, 2), Tally(False), "", "heard of a count of 2, and stopped"),
    ],
    "broadcast": [(Rumour(False), Rumour(True), "heard the news", "")],
    "approximate-majority": [
        (Vote(1), Vote(0), "", "became undecided"),
        (Vote(1), Vote(-1), "", "adopted 1"),
    ],
    "leader-election": [(Candidate(True, BLACK), Candidate(True, BLACK), "", "withdrew")],
}


@pytest.mark.parametrize(
    ("name", "u", "v", "of_u", "of_v"),
    [(name, *case) for name, cases in CASES.items() for case in cases],
)
def test_an_interaction_is_told_in_words(name, u, v, of_u, of_v):
    protocol = find_built_in(name)
    next_u, next_v = protocol.transition(u, v)
    assert (protocol.describe(u, next_u, v) or "") == of_u
    assert (protocol.describe(v, next_v, u) or "") == of_v
