"""The observer: puts the agents' reports in step order, and finds the step at which to stop.

It holds reports back until it has a few for each agent, and only then looks at the population,
so looking costs constant time for each interaction. A lasting condition that fails at the end of
such a block failed all through it. If it holds, bisection finds the step at which it began to.
Nothing past that step is ever applied or told.
"""

from array import array
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import trio

from headcount.actors.litter import Litter
from headcount.protocols.base import Condition
from headcount.protocols.errors import TransitionError, explain
from headcount.protocols.survey import Census
from headcount.scheduler.engine import Audience, Goal, Interaction
from headcount.scheduler.windows import ABSENT, Window

S = TypeVar("S")

STEPS_PER_AGENT_IN_A_BLOCK = 4

#: Seconds for which reports may be held back, so that a slow run's log stays fresh.
PATIENCE = 0.4

#: Seconds between looks at a busy venue. The fewer reports pile up, the faster Python runs.
GLANCE = 0.005

MOST_LITTER = 1 << 17

#: More interactions than this, alive at once, would set off the garbage collector.
TOLD_AT_A_TIME = 256


class Observer(Generic[S]):
    def __init__(self, states: Sequence[S], step: int) -> None:
        self.states = list(states)
        self.step = step
        self.audience: Audience[S] = Audience()
        self.litter = Litter()
        # The block that is held back: the agent and the report of each seat, and the faults.
        self._agents = array("i")
        self._reports: list[Any] = []
        self._mishaps: dict[int, str] = {}

    async def follow(
        self,
        windows: trio.MemoryReceiveChannel[Window[S]],
        goal: Goal[S],
        call_off: Callable[[], None],
    ) -> bool:
        """Return whether one of the goal's conditions came true before the windows ran out.

        `call_off` is called as soon as it is clear that no further step is needed.
        """
        self._agents, self._reports, self._mishaps = array("i"), [], {}
        full_block = 2 * STEPS_PER_AGENT_IN_A_BLOCK * len(self.states) if goal.lasting else 0
        # A look at a huge population takes long itself, so it stays rare while nobody listens.
        patience = PATIENCE * (1 if self.audience else max(1, len(self.states) / 20_000))
        deadline = trio.current_time() + patience
        async for window in windows:
            self._mishaps |= window.mishaps
            taken = 0
            while taken < len(window.agents):
                with trio.move_on_after(PATIENCE / 2 if window.venue.latencies else GLANCE):
                    await window.venue.emptied.wait()
                reported = window.reported_seats(taken)
                self._agents.frombytes(window.agents[taken:reported].tobytes())
                self._reports += window.collect(taken, reported)
                taken = reported
                failures = window.venue.failures
                failure = failures.get(taken) or failures.get(taken + 1)
                if failure or len(self._agents) >= full_block or trio.current_time() >= deadline:
                    if await self._release(goal, call_off):
                        return True
                    deadline = trio.current_time() + patience
                if failure:
                    u, v = (self.states[agent] for agent in window.agents[taken : taken + 2])
                    raise TransitionError(self.step + 1, u, v, explain(failure)) from failure
        return await self._release(goal, call_off)

    async def _release(self, goal: Goal[S], call_off: Callable[[], None]) -> bool:
        held, found = len(self._agents) // 2, None
        if goal.lasting and held and goal.lasting(self._apply(Census(self.states), 0, held)):
            call_off()
            found = await self._bisect(goal.lasting, held)
        done, steps = 0, found or held
        # Each pause lets other tasks in, but also every agent: too many, and they outrun us.
        most = max(1024, len(self.states) * (2 if self.audience else 8))
        while done < steps:
            count = min(steps - done, most, await self.audience.room())
            if self._commit(done, done + count, goal):
                return True
            done += count
        del self.litter[MOST_LITTER:]
        self._agents, self._reports = array("i"), []
        self._mishaps = {step: kind for step, kind in self._mishaps.items() if step > self.step}
        return found is not None

    async def _bisect(self, holds: Condition[S], held: int) -> int:
        """After how many of the held steps the condition first holds."""
        failing, states, holding = 0, self.states, held
        while holding - failing > 1:
            await trio.lowlevel.checkpoint()
            middle = (failing + holding) // 2
            trial = self._apply(Census(states), failing, middle)
            if holds(trial):
                holding = middle
            else:
                failing, states = middle, trial
        return holding

    def _apply(self, states: list[S], start: int, stop: int) -> list[S]:
        reports = self._reports
        for agent, seat in self._last_seats(start, stop):
            states[agent] = reports[seat]
        return states

    def _last_seats(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Each agent that took part in these held steps, and the seat of its latest report."""
        seats = np.arange(2 * start, 2 * stop)
        if self._mishaps:
            seats = seats[[report is not ABSENT for report in self._reports[2 * start : 2 * stop]]]
        last = np.full(len(self.states), -1)
        np.maximum.at(last, np.asarray(self._agents)[seats], seats)
        agents = np.flatnonzero(last >= 0)
        return zip(agents.tolist(), last[agents].tolist(), strict=True)

    @trio.lowlevel.enable_ki_protection
    def _commit(self, start: int, stop: int, goal: Goal[S]) -> bool:
        """Apply and tell these held steps; stop early, and say so, if `goal.fleeting` holds."""
        if self.audience or goal.fleeting:
            firsts = range(start, stop, TOLD_AT_A_TIME)
            return any(self._tell(it, min(stop, it + TOLD_AT_A_TIME), goal) for it in firsts)
        states, reports = self.states, self._reports
        for agent, seat in self._last_seats(start, stop):
            states[agent], reports[seat] = reports[seat], states[agent]
        self.litter += reports[2 * start : 2 * stop]
        self.step += stop - start
        return False

    def _tell(self, start: int, stop: int, goal: Goal[S]) -> bool:
        states, litter, fleeting, make = self.states, self.litter, goal.fleeting, tuple.__new__
        mishap_at, forced = self._mishaps.get, goal.forced is not None
        agents = iter(self._agents[2 * start : 2 * stop])
        reports = iter(self._reports[2 * start : 2 * stop])
        told: list[Interaction[S]] = []
        try:
            for a, b, next_u, next_v in zip(agents, agents, reports, reports, strict=True):
                self.step = step = self.step + 1
                u, v = states[a], states[b]
                litter += u, v
                if next_u is ABSENT:
                    next_u, next_v = u, v
                states[a], states[b] = next_u, next_v
                fields = step, a, b, u, v, next_u, next_v, mishap_at(step), forced
                told.append(make(Interaction, fields))
                if fleeting and fleeting():
                    return True
            return False
        finally:
            self.audience.tell(told)
