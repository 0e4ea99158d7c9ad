"""A run: an engine, driven towards the end of its plan, with its log and checkpoints.

`open_run` is the one place where these are put together. The Python API, the commands, sweeps and
`resume` all make a `Config` and call it.
"""

import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import trio

from headcount.extras import require
from headcount.plans.plan import Position
from headcount.plans.verdict import SETTLED, Status, Verdict, judge
from headcount.protocols.base import Condition
from headcount.protocols.errors import HeadcountError, explain
from headcount.runs.config import Config
from headcount.runs.recording import LogWriter, open_log, saving_checkpoints
from headcount.runs.result import Result, Snapshot
from headcount.runs.threads import in_thread
from headcount.scheduler.central import open_actors
from headcount.scheduler.engine import NEVER, Engine, Goal
from headcount.scheduler.faults import Faults

if TYPE_CHECKING:
    from headcount.logs.recorder import Recorder

Predicate: TypeAlias = Callable[[Snapshot], object]

#: A run whose model is broken may never settle. It gets this many times a sound run's steps.
ALLOWANCE = 5

MOST_NOTICES = 100


class Run:
    """Made by `open_run`. One task at a time may move it."""

    def __init__(
        self,
        config: Config,
        engine: Engine[Any],
        log: LogWriter | None,
        app_log: "Recorder | None",
        notices: Sequence[str],
    ) -> None:
        self.config = config
        #: The latest things that happened to the hosts.
        self.notices = notices
        self.plan = plan = config.plan
        self.engine = engine
        self.seconds = 0.0
        self.limit = NEVER if plan.max_steps is None else min(plan.max_steps, NEVER)
        self._log = log
        self._app_log = app_log
        self._faults = plan.fault_stream()
        #: The latest step that is known not to lie past the first stable one.
        self._watched_until = engine.step
        if config.position and not config.position.is_first_end:
            self._watched_until = -1

    async def advance(self, goal: Goal[Any]) -> bool:
        """`Engine.run`, within the step limit. When it returns, the log has every step."""
        started = time.perf_counter()
        try:
            last_step = max(self.engine.step, min(goal.last_step, self.limit))
            return await self.engine.run(replace(goal, last_step=last_step))
        finally:
            if self._log:
                await self._log.flush()
            self.seconds += time.perf_counter() - started

    async def settle(
        self,
        last_step: int = NEVER,
        *,
        monotone: Condition[Any] | None = None,
        predicate: Callable[[], bool] | None = None,
    ) -> bool:
        """Run until the population is stable or stuck, or a condition holds; say if it came to."""
        engine, rules = self.engine, self.plan.rules

        def is_over(states: Sequence[Any]) -> bool:
            return rules.is_over(states) or bool(monotone and monotone(states))

        # Once the model is broken, conditions no longer last. Looking only at fixed steps then
        # keeps the end a function of the seed, however the run is cut into pieces.
        stride = max(1024, 16 * self.plan.agents)

        def is_over_now() -> bool:
            may_look = engine.step % stride == 0 or self._faults.first_break(engine.step) is None
            return may_look and is_over(engine.frozen_states())

        if is_over_now() or (predicate and predicate()):
            return True
        if self.plan.faults.break_the_model and self.limit == NEVER and rules.protocol.stable:
            self.limit = await self._allowance()
        last_step = min(last_step, self.limit)
        broken_at = self._faults.first_break(last_step)
        sound = Goal(last_step if broken_at is None else broken_at - 1, is_over, predicate)
        try:
            if await self.advance(sound):
                return True
        finally:
            self._watched_until = engine.step
        while engine.step < last_step:
            look = min(last_step, (engine.step // stride + 1) * stride)
            if await self.advance(Goal(look, predicate=predicate)) or is_over_now():
                return True
        return False

    async def _allowance(self) -> int:
        faults = self.plan.faults
        async with open_run(Config(replace(self.plan, faults=Faults(drop=faults.drop)))) as twin:
            await twin.settle()
            return ALLOWANCE * max(1, twin.engine.step)

    def bind(self, predicate: Predicate) -> Callable[[], bool]:
        """A user's predicate, as a test of the live states."""
        live = Snapshot(self.plan.network, self.plan.rules, self.engine.states, 0)

        def holds() -> bool:
            live.step = self.engine.step
            return bool(predicate(live))

        return holds

    def snapshot(self) -> Snapshot:
        plan, engine = self.plan, self.engine
        return Snapshot(plan.network, plan.rules, engine.frozen_states(), engine.step)

    def verdict(self, otherwise: Status) -> Verdict:
        """`otherwise` is the status if the run could go on."""
        step = self.engine.step
        if step >= self.limit and otherwise != Status.REACHED:
            otherwise = Status.STEP_LIMIT
        verdict = judge(self.plan, self.engine.frozen_states(), step, otherwise)
        if otherwise == Status.INTERRUPTED and verdict.status == Status.FAULTED:
            return Verdict(otherwise)
        return verdict

    def result(self, otherwise: Status = Status.STOPPED) -> Result:
        plan, rules, snapshot = self.plan, self.plan.rules, self.snapshot()
        status, output, reason = self.verdict(otherwise)
        details = rules.protocol.details
        return Result(
            status=status,
            output=output,
            steps=snapshot.step,
            nodes=plan.agents,
            edges=plan.network.topology.edges,
            seed=plan.seed,
            protocol=plan.protocol,
            engine=self.config.engine,
            seconds=self.seconds,
            graph=plan.network.source,
            leader=plan.network.names[plan.leader],
            reason=reason,
            details=rules.call("details", details, self.engine.frozen_states()) if details else {},
            notices=(*plan.network.notices, *self.notices),
            states=snapshot.states,
            outputs=snapshot.outputs,
        )

    async def log_end(self, error: BaseException | None) -> None:
        """Write the end record, even if cancelled. `error` is what ended the run, if anything."""
        if not self._log and not self._app_log:
            return
        if isinstance(error, HeadcountError):
            verdict = Verdict(Status.FAILED, None, explain(error))
        else:
            verdict = self.verdict(Status.INTERRUPTED if error else Status.STOPPED)
        step = self.engine.step
        overshot = verdict.status in SETTLED and step != self._watched_until
        if self._app_log:
            self._app_log.end(verdict, step, overshot)
        if self._log and not self._log.has_failed:
            self._log.recorder.end(verdict, step, overshot)
            await self._log.flush()


@asynccontextmanager
async def open_run(config: Config) -> AsyncIterator[Run]:
    """Start the engine, open the log and the checkpoint, and yield the run at its first step.

    Leaving the block, in any way, writes the end record and the last checkpoint, and ends every
    task. Raises `InputError` if the engine declines the protocol or a file cannot be created.
    """
    plan = config.plan
    notices: deque[str] = deque(maxlen=MOST_NOTICES)

    def notify(notice: str) -> None:
        notices.append(notice)
        if config.on_notice:
            config.on_notice(notice)
        if config.logger is not None:
            config.logger.warning("notice", text=notice)

    async with AsyncExitStack() as stack:
        engine = await _start_engine(config, stack, notify)
        # The wait for the first hosts is no part of the run.
        notices.clear()
        # Only now, so that no file is touched for a run that cannot start.
        log = app_log = None
        if config.log:
            log = await stack.enter_async_context(open_log(plan, config.log))
            engine.listeners.append(log)
        if config.logger is not None:
            from headcount.logs.recorder import Recorder

            app_log = Recorder(plan, config.logger.bind())
            app_log.start()
            engine.listeners.append(app_log)
        run = Run(config, engine, log, app_log, notices)
        try:
            async with AsyncExitStack() as inner:
                if config.checkpoints:
                    saving = saving_checkpoints(plan, engine, config.checkpoints)
                    await inner.enter_async_context(saving)
                yield run
            await trio.lowlevel.checkpoint_if_cancelled()
        except BaseException as error:
            # A full disk or a faulty protocol would only fail again, and hide the first error.
            with suppress(HeadcountError):
                await run.log_end(error)
            raise
        await run.log_end(None)


async def _start_engine(
    config: Config, stack: AsyncExitStack, notify: Callable[[str], None]
) -> Engine[Any]:
    plan = config.plan
    step, states, _ = config.position or Position(0, plan.first_states())
    if config.engine == "actors":
        hosts = None
        if hosting := config.hosting:
            open_hosts = await in_thread(lambda: hosting.prepare(plan, notify))
            hosts = await stack.enter_async_context(open_hosts())
        edges, faults = plan.edge_stream(), plan.fault_stream()
        actors = open_actors(plan.rules, edges, faults, states, step, hosts=hosts)
        return await stack.enter_async_context(actors)

    def build() -> Engine[Any]:
        require("numba", "The compiled engine")
        from headcount.scheduler.compiled.engine import CompiledEngine

        return CompiledEngine(
            plan.rules, plan.edge_stream(), states, step, config.may_start_threads
        )

    engine = await in_thread(build) if config.may_start_threads else build()
    stack.callback(engine.close)
    return engine
