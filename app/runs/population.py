"""A population as an object in a trio app."""

import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, Unpack

import trio
from trio.lowlevel import enable_ki_protection

from headcount.graphs.loading import Graph
from headcount.logs.recorder import recorders_for
from headcount.protocols.errors import InputError
from headcount.runs.api import Predicate
from headcount.runs.checkpoints import saving_checkpoints
from headcount.runs.driver import Run, open_run
from headcount.runs.events import BUFFER, Event, Filter, Mailbox, Overflow
from headcount.runs.helm import Helm
from headcount.runs.options import Options, amount, check_test, whole_number
from headcount.runs.pacing import keep_pace
from headcount.runs.plan import make_plan
from headcount.runs.result import Result, Snapshot
from headcount.runs.subscription import Subscription
from headcount.runs.threads import in_thread
from headcount.scheduler.engine import Goal
from headcount.scheduler.nurseries import open_plain_nursery


class Population:
    """Made by `open_population`. It stands still until something moves it.

    One caller at a time may move it; any number may look. A call that is cancelled leaves it at
    a whole step, from which the same run carries on. No call goes past `max_steps`.
    """

    # Ctrl-C is held back until the next checkpoint in each call. Raised just anywhere, it could
    # come between entering a nursery and the promise to leave it.

    def __init__(self, run: Run, helm: Helm) -> None:
        self._run = run
        self._helm = helm
        self._token = trio.lowlevel.current_trio_token()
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
        return self._run.plan.seed

    @property
    def is_running(self) -> bool:
        """Whether it is running in the background."""
        return self._helm.background is not None

    @enable_ki_protection
    async def advance(self, steps: int = 1) -> Snapshot:
        """Take exactly this many steps, stable or not."""
        steps = whole_number("steps", steps)
        async with self._helm.call(moves=True):
            self._check_limit(steps)
            await self._run.pursue(Goal(self.step + steps))
            return self._run.snapshot()

    @enable_ki_protection
    async def run_until_stable(self) -> Result:
        """Run to the first step after which the population is stable, or can never be."""
        self._run.plan.check_it_ends()
        async with self._helm.call(moves=True):
            await self._run.settle()
            self._helm.reach_end()
            return self._run.result()

    @enable_ki_protection
    async def run_until(self, predicate: Predicate) -> Result:
        """Run, stable or not, to the first step after which `predicate(snapshot)` is true.

        The predicate gets a live view after every step, and should not keep it.
        """
        check_test("the predicate", predicate, "a snapshot")
        async with self._helm.call(moves=True):
            holds = self._run.watching(predicate)
            reached = holds() or await self._run.pursue(Goal(fleeting=holds))
            return self._run.result("reached" if reached else "stopped")

    @enable_ki_protection
    async def interact(self, initiator: object, responder: object) -> Event:
        """Make these two neighbours meet as the next step, instead of the pair that was drawn."""
        network = self._run.plan.network
        pair = network.agent(initiator, "initiator"), network.agent(responder, "responder")
        if not network.topology.has_edge(*pair):
            raise InputError(f"{initiator!r} and {responder!r} cannot meet: no edge joins them.")
        async with self._helm.call(moves=True):
            self._check_limit(1)
            mailbox = self._helm.subscribe(Mailbox(self._run.plan))
            try:
                await self._run.pursue(Goal(self.step + 1, forced=pair))
            finally:
                mailbox.close()
            return mailbox.take()

    def _check_limit(self, steps: int) -> None:
        if self.step + steps > self._run.limit:
            raise InputError(
                f"the population is at step {self.step:,}, so {steps:,} more would pass its limit "
                f"of {self._run.limit:,}. Take fewer, or raise max_steps."
            )

    @enable_ki_protection
    async def start(self, rate: float | None = None) -> None:
        """Run in the background until stable, at `rate` steps a second or else at full speed."""
        rate = None if rate is None or rate == math.inf else amount("rate", rate)
        if rate == 0:
            raise InputError("rate must be above 0. To stand still, pause.")
        async with self._helm.call():
            await self._helm.stop_background()
            self._run_in_background(rate)

    @enable_ki_protection
    async def pause(self) -> None:
        """Stop running in the background. Once this returns, no further step happens."""
        async with self._helm.call():
            await self._helm.stop_background()

    @enable_ki_protection
    async def resume(self) -> None:
        """Run in the background again, at the rate last given to `start`."""
        async with self._helm.call():
            if self._helm.background and self._helm.background.cancel_called:
                await self._helm.stop_background()
            if not self._helm.background:
                self._run_in_background(self._rate)

    def _run_in_background(self, rate: float | None) -> None:
        run = self._run
        self._helm.start_background(partial(keep_pace, run, rate) if rate else run.settle)
        self._rate = rate

    @enable_ki_protection
    async def wait(self) -> Result:
        """Wait, through any pauses, until the run comes to its end."""
        async with self._helm.call():
            await self._helm.wait_for_end()
            return self._run.result()

    @enable_ki_protection
    async def snapshot(self) -> Snapshot:
        """Every agent at one and the same step, also while the population runs."""
        async with self._helm.call():
            return self._run.snapshot()

    @enable_ki_protection
    async def ask(self, node: object) -> Any:
        """Ask one agent for its state, through its channel.

        While the population runs, the agent may be a little ahead of `step`.
        """
        agent = self._run.plan.network.agent(node)
        async with self._helm.call():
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
        """The interactions from now on, until the run is at its end or the population closes.

        `node`, `field` and `where` filter them. When `buffer` events are unread, `overflow`
        decides: "wait" holds the run back, and "skip" drops the oldest and counts them.
        """
        mailbox = Mailbox(self._run.plan, node, field, where, overflow, buffer)
        return Subscription(self._helm.subscribe(mailbox), self._token)


@asynccontextmanager
@enable_ki_protection
async def open_population(graph: Graph, **options: Unpack[Options]) -> AsyncIterator[Population]:
    """Start the agents. Leaving the block, in any way, ends every task and closes the log.

    If a background run fails, the block is cancelled and the error raised from it.
    """
    plan = await in_thread(lambda: make_plan(graph, options))
    async with (
        open_run(plan, recorders_for(plan, options)) as run,
        saving_checkpoints(run, options),
        open_plain_nursery() as nursery,
    ):
        helm = Helm(run, nursery)
        try:
            yield Population(run, helm)
        finally:
            await helm.close()
