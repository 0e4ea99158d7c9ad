"""The rules of exact counting: CountExact and Balance.

The leader mints M tokens and the agents average them. Each ends with about M / n, so M divided
by its share is n, as long as M is well above n². Approximate counting supplies the level that
sets M, and everyone starts afresh when the level rises. Tokens travel first as red ones, in
stacks whose sizes are powers of two, so that no agent needs to store a number as large as M.
"""

from typing import NamedTuple

from headcount.protocols.approximate import Estimate, estimate
from headcount.protocols.arithmetic import halves
from headcount.protocols.base import Transition
from headcount.protocols.schedules import Schedule

NO_RED = -1


class CountingState(NamedTuple):
    estimate: Estimate
    is_leader: bool
    log_red: int
    blue: int


def counting_transition(schedule: Schedule, *, guarded: bool = True) -> Transition[CountingState]:
    r, b = schedule

    def convert(level: int, log_red: int, blue: int) -> tuple[int, int]:
        worth = 1 << b(level)
        if blue <= 2 * worth + 3:
            return NO_RED, blue + worth
        return log_red, blue

    def count(u: CountingState, v: CountingState) -> tuple[CountingState, CountingState]:
        u_old, u_leads, u_red, u_blue = u
        v_old, v_leads, v_red, v_blue = v
        u_new, v_new = estimate(u_old, v_old)
        u_level, v_level = u_new.bc_level, v_new.bc_level

        # Nearly every step is like this, and needs none of the tests below.
        if u_red == v_red == NO_RED and u_old.bc_level == u_level == v_level == v_old.bc_level:
            u_blue, v_blue = halves(u_blue, v_blue)
            return CountingState(u_new, u_leads, NO_RED, u_blue), CountingState(
                v_new, v_leads, NO_RED, v_blue
            )

        if u_level > u_old.bc_level:
            u_red, u_blue = r(u_level) if u_leads else NO_RED, 0
        if v_level > v_old.bc_level:
            v_red, v_blue = r(v_level) if v_leads else NO_RED, 0

        # Correction 2: tokens that crossed to another level would be lost at its next reset.
        if u_level == v_level or not guarded:
            u_blue, v_blue = halves(u_blue, v_blue)
            if u_red != NO_RED or v_red != NO_RED:
                u_red, v_red = max(u_red, v_red), min(u_red, v_red)
                if u_red >= 1 and v_red == NO_RED:
                    u_red = v_red = u_red - 1
                if u_red == 0:
                    u_red, u_blue = convert(u_level, u_red, u_blue)
                if v_red == 0:
                    v_red, v_blue = convert(v_level, v_red, v_blue)

        return CountingState(u_new, u_leads, u_red, u_blue), CountingState(
            v_new, v_leads, v_red, v_blue
        )

    return count
