"""The agent: a task with a state, a transition and an inbox. It has no name and sees no graph."""

from typing import TypeVar

import trio
from trio.lowlevel import current_task, reschedule, wait_task_rescheduled

from headcount.actors.messages import Invitation, Message, Question
from headcount.actors.tray import Tray
from headcount.protocols.base import Transition

S = TypeVar("S")


# A Ctrl-C between sitting down and waiting would leave a dead task for its partner to wake.
@trio.lowlevel.enable_ki_protection
async def agent(
    state: S, transition: Transition[S], inbox: trio.MemoryReceiveChannel[Message[S]]
) -> None:
    """Serve the inbox until cancelled."""
    # One flat loop: every further coroutine would have to be resumed at each task switch.
    tray = Tray(current_task(), state)
    while True:
        try:
            message = inbox.receive_nowait()
        except trio.WouldBlock:
            message = None
        if message is None:
            message = await inbox.receive()

        if isinstance(message, Invitation):
            venue = message.venue
            waiting, abort, latencies = venue.waiting, venue.abort, venue.latencies
            for seat in message.seats:
                if latencies and venue.is_open:
                    await trio.sleep(latencies[seat])
                if not venue.is_open:
                    break
                theirs = waiting.pop(seat ^ 1, None)
                if theirs is None:
                    tray.state, waiting[seat] = state, tray
                    partner = await wait_task_rescheduled(abort)
                    if not venue.is_open:
                        break
                else:
                    partner, theirs.state = theirs.state, state
                    reschedule(theirs.task, theirs)
                    if not seat & 0b1110:  # One interaction in eight.
                        venue.litter.shed()
                try:
                    if seat in venue.unanswered:
                        pass
                    elif seat & 1:
                        state = transition(partner, state)[1]
                    else:
                        state = transition(state, partner)[0]
                except Exception as error:
                    # The run may turn out to end before this step, so the observer decides.
                    venue.failures[seat] = error
                venue.reports[seat] = state
            venue.leave()
        elif isinstance(message, Question):
            message.reply.send_nowait(state)
        else:
            state = message.state
