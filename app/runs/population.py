"""A population as an object in a trio app."""

import math
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any, Unpack

import trio

from headcount.graphs.loading import Graph
from headcount.logs.recorder import recorders_for
from headcount.protocols.errors import InputError, RunError
from headcount.runs.api import Predicate
from headcount.runs.checkpoints import saving_checkpoints
from headcount.runs.driver import Run, open_run
from headcount.runs.events import Event, EventOptions, Mailbox, Subscription
from headcount.runs.options import Options, amount, whole_number
from headcount.runs.pacing import keep_pace
from headcount.runs.plan import make_plan
from headcount.runs.result import Result, Snapshot
from headcount.runs.threads import in_thread
from headcount.scheduler.engine import Goal
from headcount.scheduler.nurseries import open_plain_nursery


class Population:
    """Made by `open_population`. It stands still until something moves it.

    One caller at a time may move it; any number may look. A call that is cancelled leaves it at
    a whole step, from which the same run carries on. No call goes past `max_steps`.
    """

    def __init__(self, run: Run, nursery: trio.Nursery) -> None:
        self._run = run
        self._nursery = nursery
        self._mailboxes: list[Mailbox] = []
        self._background: trio.CancelScope | None = None
        self._rate: float | None = None
        self._rested = trio.lowlevel.ParkingLot()
        self._mover: trio.CancelScope | None = None
        self._is_finished = self._is_closed = False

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
        return self._background is not None

    async def advance(self, steps: int = 1) -> Snapshot:
        """Take exactly this many steps, stable or not."""
        with self._moving():
            await self._run.pursue(Goal(self.step + whole_number("steps", steps)))
        return self._run.snapshot()

    async def run_until_stable(self) -> Result:
        self._run.plan.check_it_ends()
        with self._moving():
            await self._run.settle()
            self._finish(True)
        return self._run.result()

    async def run_until(self, predicate: Predicate) -> Result:
        """Run, stable or not, to the first step after which `predicate(snapshot)` is true.

        The predicate gets a live view after every step, and should not keep it.
        """
        with self._moving():
            holds = self._run.watching(predicate)
            reached = holds() or await self._run.pursue(Goal(fleeting=holds))
        return self._run.result("reached" if reached else "stopped")

    async def interact(self, initiator: object, responder: object) -> Event:
        """Make these two neighbours meet as the next step, instead of the pair that was drawn."""
        plan = self._run.plan
        pair = (
            plan.network.agent(initiator, "initiator"),
            plan.network.agent(responder, "responder"),
        )
        if not plan.network.topology.has_edge(*pair):
            raise InputError(f"{initiator!r} and {responder!r} cannot meet: no edge joins them.")
        if self.step >= self._run.limit:
            raise InputError(f"the population is at its limit of {self._run.limit:,} steps.")
        with self._moving():
            mailbox = self._subscribe(Mailbox(plan))
            try:
                await self._run.pursue(Goal(self.step + 1, forced=pair))
            finally:
                mailbox.close()
        return mailbox.take()

    async def start(self, rate: float | None = None) -> None:
        """Run in the background until stable, at `rate` steps a second or else at full speed."""
        if rate is not None and rate != math.inf and not amount("rate", rate):
            raise InputError("rate must be above 0. To stand still, pause.")
        await self.pause()
        self._rate = None if rate == math.inf else rate
        await self.resume()

    async def pause(self) -> None:
        """Stop running in the background. Once this returns, no further step happens."""
        await trio.lowlevel.checkpoint()
        while self._background:
            self._background.cancel()
            await self._rested.park()

    async def resume(self) -> None:
        """Run in the background again, at the rate last given to `start`."""
        self._check_is_open()
        if not self._background:
            await self._nursery.start(self._run_in_background)

    async def _run_in_background(
        self, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED
    ) -> None:
        with self._moving(), trio.CancelScope() as self._background:
            task_status.started()
            await (keep_pace(self._run, self._rate) if self._rate else self._run.settle())
            self._finish(True)

    async def wait(self) -> Result:
        """Wait, through any pauses, until the background run comes to its end."""
        await trio.lowlevel.checkpoint()
        while not self._is_finished:
            self._check_is_open()
            await self._rested.park()
        return self._run.result()

    async def snapshot(self) -> Snapshot:
        """Every agent at one and the same step, also while the population runs."""
        await trio.lowlevel.checkpoint()
        return self._run.snapshot()

    async def ask(self, node: object) -> Any:
        """Ask one agent for its state, through its channel.

        While the population runs, the agent may be a little ahead of `step`.
        """
        self._check_is_open()
        return await self._run.engine.ask(self._run.plan.network.agent(node))

    def events(self, **options: Unpack[EventOptions]) -> Subscription:
        """The interactions from now on, until the run is at its end or the population closes.

        `node`, `field` and `where` filter them. When `buffer` events are unread, `overflow`
        decides: "wait" holds the run back, and "skip" drops the oldest and counts them.
        """
        return Subscription(self._subscribe(Mailbox(self._run.plan, **options)))

    def _subscribe(self, mailbox: Mailbox) -> Mailbox:
        audience = self._run.engine.audience
        for closed in [it for it in self._mailboxes if it.is_closed]:
            self._mailboxes.remove(closed)
            audience.remove(closed)
        mailbox.finish(self._is_finished or self._is_closed)
        self._mailboxes.append(mailbox)
        audience.append(mailbox)
        return mailbox

    @contextmanager
    def _moving(self) -> Iterator[None]:
        self._check_is_open()
        if self._mover:
            cure = "Pause it first." if self._background else "Wait for the other call."
            raise RunError(f"the population is already running. {cure}")
        self._finish(False)
        try:
            with trio.CancelScope() as self._mover:
                yield
        finally:
            self._mover = self._background = None
            self._rested.unpark_all()
        self._check_is_open()

    def _finish(self, is_finished: bool) -> None:
        self._is_finished = is_finished
        for mailbox in self._mailboxes:
            mailbox.finish(is_finished)

    def _check_is_open(self) -> None:
        if self._is_closed:
            raise RunError("the population is closed: its `async with` block has ended.")

    async def _close(self) -> None:
        with trio.CancelScope(shield=True):
            # A task from outside the block may still be moving it.
            self._is_closed = not self._background
            while self._mover:
                self._mover.cancel()
                await self._rested.park()
        self._is_closed = True
        self._rested.unpark_all()
        for mailbox in self._mailboxes:
            mailbox.close()


@asynccontextmanager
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
        population = Population(run, nursery)
        try:
            yield population
        finally:
            await population._close()
