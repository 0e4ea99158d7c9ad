"""A population as an object in a trio app."""

import math
from functools import partial
from typing import Any

from trio.lowlevel import enable_ki_protection

from headcount.plans.values import amount, check_predicate, whole_number
from headcount.plans.verdict import Status
from headcount.protocols.errors import InputError
from headcount.runs.controller import Controller, keep_pace
from headcount.runs.events import BUFFER, Event, EventBuffer, Filter, Overflow, Subscription
from headcount.runs.result import Result, Snapshot
from headcount.runs.run import Predicate, Run
from headcount.runs.threads import LoopHandle
from headcount.scheduler.engine import Goal


class Population:
    """A run's agents, made by `open_population`. They stand still until something moves them.

    One caller at a time may move the population; any number may look. No call goes past
    `max_steps`. Every async method is a checkpoint, and one that is cancelled leaves the
    population at a whole step, from which the same run carries on.

    A method raises `InputError` for a bad argument. It raises `RunError` if the population is
    closed, if another call is moving it, or if the run cannot go on.
    """

    # Ctrl-C is held back until the next checkpoint in each call. Raised just anywhere, it could
    # come between entering a nursery and the promise to leave it.

    def __init__(self, run: Run, controller: Controller) -> None:
        self._run = run
        self._controller = controller
        self._loop = LoopHandle()
        self._rate: float | None = None

    def __repr__(self) -> str:
        plan = self._run.plan
        return f"<Population of {plan.agents:,} agents, {plan.protocol}, at step {self.step:,}>"

    @property
    def step(self) -> int:
        """How many steps have happened."""
        return self._run.engine.step

    @property
    def seed(self) -> int:
        """The seed that decides the run: the given one, or the one that was drawn."""
        return self._run.plan.seed

    @property
    def is_running(self) -> bool:
        """Whether it is running in the background."""
        return self._controller.background is not None

    @enable_ki_protection
    async def advance(self, steps: int = 1) -> Snapshot:
        """Take exactly this many steps, stable or not, and return the snapshot after them.

        Raises `InputError`, and takes none, if that would pass `max_steps`.
        """
        steps = whole_number("steps", steps)
        async with self._controller.call(moves=True):
            self._check_limit(steps)
            await self._run.advance(Goal(self.step + steps))
            return self._run.snapshot()

    @enable_ki_protection
    async def run_until_stable(self) -> Result:
        """Run to the first step after which the population is stable, or can never be.

        Returns the result, and ends the subscriptions. Raises `InputError` if the protocol has no
        stability condition and there is no `max_steps`.
        """
        self._run.plan.check_it_ends()
        async with self._controller.call(moves=True):
            await self._run.settle()
            self._controller.reach_end()
            return self._run.result()

    @enable_ki_protection
    async def run_until(self, predicate: Predicate) -> Result:
        """Run, stable or not, to the first step after which `predicate(snapshot)` is true.

        The predicate gets a live view after every step, and should not keep it. Returns the result
        at that step, or at `max_steps`. What the predicate raises is raised here.
        """
        check_predicate("the predicate", predicate, "a snapshot")
        async with self._controller.call(moves=True):
            holds = self._run.bind(predicate)
            reached = holds() or await self._run.advance(Goal(predicate=holds))
            return self._run.result(Status.REACHED if reached else Status.STOPPED)

    @enable_ki_protection
    async def interact(self, initiator: object, responder: object) -> Event:
        """Make these two nodes meet as the next step, instead of the pair that was drawn.

        Returns that step's event. Raises `InputError` if no edge joins them.
        """
        network = self._run.plan.network
        pair = network.agent(initiator, "initiator"), network.agent(responder, "responder")
        if not network.topology.has_edge(*pair):
            raise InputError(f"{initiator!r} and {responder!r} cannot meet: no edge joins them.")
        async with self._controller.call(moves=True):
            self._check_limit(1)
            events = self._controller.subscribe(EventBuffer(self._run.plan))
            try:
                await self._run.advance(Goal(self.step + 1, forced=pair))
            finally:
                events.close()
            return events.take()

    def _check_limit(self, steps: int) -> None:
        if self.step + steps > self._run.limit:
            raise InputError(
                f"the population is at step {self.step:,}, so {steps:,} more would pass its limit "
                f"of {self._run.limit:,}. Take fewer, or raise max_steps."
            )

    @enable_ki_protection
    async def start(self, rate: float | None = None) -> None:
        """Run in the background until stable, at `rate` steps a second or else at full speed.

        It returns at once. If the population is running in the background, this sets its rate.
        """
        rate = None if rate is None or rate == math.inf else amount("rate", rate)
        if rate == 0:
            raise InputError("rate must be above 0. To stand still, pause.")
        async with self._controller.call():
            await self._controller.stop_background()
            self._run_in_background(rate)

    @enable_ki_protection
    async def pause(self) -> None:
        """Stop running in the background. Once this returns, no further step happens."""
        async with self._controller.call():
            await self._controller.stop_background()

    @enable_ki_protection
    async def resume(self) -> None:
        """Run in the background again, at the rate last given to `start`."""
        async with self._controller.call():
            if self._controller.background and self._controller.background.cancel_called:
                await self._controller.stop_background()
            if not self._controller.background:
                self._run_in_background(self._rate)

    def _run_in_background(self, rate: float | None) -> None:
        run = self._run
        self._controller.start_background(partial(keep_pace, run, rate) if rate else run.settle)
        self._rate = rate

    @enable_ki_protection
    async def wait(self) -> Result:
        """Wait, through any pauses, until the run comes to its end, and return the result.

        Cancelling the wait does not stop the run.
        """
        async with self._controller.call():
            await self._controller.wait_for_end()
            return self._run.result()

    @enable_ki_protection
    async def snapshot(self) -> Snapshot:
        """Return every agent's state at one and the same step, also while the population runs."""
        async with self._controller.call():
            return self._run.snapshot()

    @enable_ki_protection
    async def ask(self, node: object) -> Any:
        """Send this node's agent a message that asks for its state, and return the answer.

        While the population runs, the agent may be a little ahead of `step`.
        """
        agent = self._run.plan.network.agent(node)
        async with self._controller.call():
            return await self._run.engine.ask(agent)

    @enable_ki_protection
    def events(
        self,
        *,
        node: object = None,
        field: str | None = None,
        where: Filter | None = None,
        overflow: Overflow = "wait",
        buffer: int = BUFFER,
    ) -> Subscription:
        """Subscribe to the interactions from now on, until the run ends or the population closes.

        Any thread may call this.

        Args:
            node: Only those in which this node takes part.
            field: Only those that change this field.
            where: Only those for which `where(event)` is true.
            overflow: What happens when `buffer` events are unread: "wait" holds the run back,
                and "skip" drops the oldest and counts them.
            buffer: How many unread events are kept.
        """
        events = EventBuffer(self._run.plan, node, field, where, overflow, buffer)
        self._loop.call(partial(self._controller.subscribe, events))
        return Subscription(events, self._loop)
