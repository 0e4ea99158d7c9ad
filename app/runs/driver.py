"""Drives an engine towards the end of a plan, and sees to it that every log gets its end."""

import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import trio

from headcount.logs.recorder import Recorder
from headcount.protocols.base import Condition
from headcount.protocols.errors import HeadcountError, explain
from headcount.runs.extras import require
from headcount.runs.plan import Plan
from headcount.runs.result import Result, Snapshot
from headcount.runs.threads import in_thread
from headcount.runs.verdict import SETTLED, Verdict, judge
from headcount.scheduler.central import open_actors
from headcount.scheduler.engine import NEVER, Engine, Goal
from headcount.scheduler.faults import Faults

#: A run whose model is broken may never settle. It gets this many times a sound run's steps.
ALLOWANCE = 5


class Position(NamedTuple):
    """Where an earlier run left off. `is_first_end`: it was not over one step before."""

    step: int
    states: Sequence[Any]
    is_first_end: bool = True


class Run:
    def __init__(self, plan: Plan, engine: Engine[Any], is_first_end: bool) -> None:
        self.plan = plan
        self.engine = engine
        self.seconds = 0.0
        self.limit = NEVER if plan.max_steps is None else min(plan.max_steps, NEVER)
        self._faults = plan.fault_stream()
        #: The latest step that is known not to lie past the first stable one.
        self._watched_until = engine.step if is_first_end else -1

    async def pursue(self, goal: Goal[Any]) -> bool:
        started = time.perf_counter()
        try:
            last_step = max(self.engine.step, min(goal.last_step, self.limit))
            return await self.engine.pursue(replace(goal, last_step=last_step))
        finally:
            self.seconds += time.perf_counter() - started

    async def settle(
        self,
        last_step: int = NEVER,
        *,
        lasting: Condition[Any] | None = None,
        fleeting: Callable[[], bool] | None = None,
    ) -> bool:
        """Run until the population is stable or stuck, or a condition holds; say if it came to."""
        engine, rules = self.engine, self.plan.rules

        def is_over(states: Sequence[Any]) -> bool:
            return rules.is_over(states) or bool(lasting and lasting(states))

        # Once the model is broken, conditions no longer last. Looking only at fixed steps then
        # keeps the end a function of the seed, however the run is cut into pieces.
        stride = max(1024, 16 * self.plan.agents)

        def is_over_now() -> bool:
            may_look = engine.step % stride == 0 or self._faults.first_break(engine.step) is None
            return may_look and is_over(engine.frozen_states())

        if is_over_now() or (fleeting and fleeting()):
            return True
        if self.plan.faults.break_the_model and self.limit == NEVER and rules.protocol.stable:
            self.limit = await self._allowance()
        last_step = min(last_step, self.limit)
        broken_at = self._faults.first_break(last_step)
        sound = Goal(last_step if broken_at is None else broken_at - 1, is_over, fleeting)
        try:
            if await self.pursue(sound):
                return True
        finally:
            self._watched_until = engine.step
        while engine.step < last_step:
            look = min(last_step, (engine.step // stride + 1) * stride)
            if await self.pursue(Goal(look, fleeting=fleeting)) or is_over_now():
                return True
        return False

    async def _allowance(self) -> int:
        faults = self.plan.faults
        async with open_run(replace(self.plan, faults=Faults(drop=faults.drop))) as twin:
            await twin.settle()
            return ALLOWANCE * max(1, twin.engine.step)

    def watching(self, predicate: Callable[[Snapshot], object]) -> Callable[[], bool]:
        """A user's predicate, as a test of the live states."""
        live = Snapshot(self.plan.network, self.plan.rules, self.engine.states, 0)

        def holds() -> bool:
            live.step = self.engine.step
            return bool(predicate(live))

        return holds

    def snapshot(self) -> Snapshot:
        plan, engine = self.plan, self.engine
        return Snapshot(plan.network, plan.rules, engine.frozen_states(), engine.step)

    def verdict(self, otherwise: str) -> Verdict:
        step = self.engine.step
        otherwise = "step-limit" if step >= self.limit and otherwise != "reached" else otherwise
        verdict = judge(self.plan, self.engine.frozen_states(), step, otherwise)
        if otherwise == "interrupted" and verdict.status == "faulted":
            return Verdict(otherwise)
        return verdict

    def result(self, otherwise: str = "stopped") -> Result:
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
            engine=plan.engine,
            seconds=self.seconds,
            graph=plan.network.source,
            leader=plan.network.names[plan.leader],
            reason=reason,
            details=rules.call("details", details, self.engine.frozen_states()) if details else {},
            notices=plan.network.notices,
            states=snapshot.states,
            outputs=snapshot.outputs,
        )

    def end(self, recorders: Sequence[Recorder], error: BaseException | None) -> None:
        if isinstance(error, HeadcountError):
            verdict = Verdict("failed", None, explain(error))
        else:
            verdict = self.verdict("interrupted" if error else "stopped")
        step = self.engine.step
        for recorder in recorders:
            recorder.end(verdict, step, verdict.status in SETTLED and step != self._watched_until)


@asynccontextmanager
async def open_run(
    plan: Plan,
    recorders: Sequence[Callable[[], Recorder]] = (),
    position: Position | None = None,
) -> AsyncIterator[Run]:
    """The recorders are made last, so that no file is touched for a run that cannot start."""
    step, states, is_first_end = position or Position(0, plan.first_states())
    async with AsyncExitStack() as stack:
        engine: Engine[Any]
        if plan.engine == "compiled":
            engine = await _compile(plan, states, step)
            stack.callback(engine.close)
        else:
            actors = open_actors(plan.rules, plan.edge_stream(), plan.fault_stream(), states, step)
            engine = await stack.enter_async_context(actors)
        del states, position
        opened = [stack.enter_context(make()) for make in recorders]
        engine.audience.extend(opened)
        run = Run(plan, engine, is_first_end)
        try:
            yield run
            await trio.lowlevel.checkpoint_if_cancelled()
        except BaseException as error:
            # A full disk or a faulty protocol would only fail again, and hide the first error.
            with suppress(HeadcountError):
                if opened:
                    run.end(opened, error)
            raise
        if opened:
            run.end(opened, None)


async def _compile(plan: Plan, states: Sequence[Any], step: int) -> Engine[Any]:
    def build() -> Engine[Any]:
        require("numba", "The compiled engine")
        from headcount.scheduler.compiled.engine import CompiledEngine

        return CompiledEngine(plan.rules, plan.edge_stream(), states, step, plan.may_start_threads)

    return await in_thread(build) if plan.may_start_threads else build()
