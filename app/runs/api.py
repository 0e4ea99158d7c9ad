"""One call, one result."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias, Unpack

from trio.lowlevel import enable_ki_protection

from headcount.graphs.loading import Graph
from headcount.logs.recorder import recorders_for
from headcount.runs.checkpoints import saving_checkpoints
from headcount.runs.driver import open_run
from headcount.runs.options import Options, check_test
from headcount.runs.plan import make_plan
from headcount.runs.result import Result, Snapshot
from headcount.runs.threads import in_thread, run_blocking

Predicate: TypeAlias = Callable[[Snapshot], object]


@enable_ki_protection
async def run(
    graph: Graph, *, until: Predicate | None = None, **options: Unpack[Options]
) -> Result:
    """Run a protocol, by default exact counting, until it is stable, and return the result.

    The run also ends at `max_steps`, or at the first step after which `until(snapshot)` is true.
    If cancelled, it ends its tasks and its log first.
    """
    if until is not None:
        check_test("until", until, "a snapshot")
    plan = await in_thread(lambda: make_plan(graph, options))
    if until is None:
        plan.check_it_ends()
    async with (
        open_run(plan, recorders_for(plan, options)) as run,
        saving_checkpoints(run, options),
    ):
        reached = await run.settle(fleeting=until and run.watching(until))
        return run.result("reached" if reached else "stopped")


def count(graph: Graph, *, until: Predicate | None = None, **options: Unpack[Options]) -> Result:
    """`run`, blocking. It works anywhere, also where an event loop is running, as in Jupyter."""
    return run_blocking(partial(run, graph, until=until, **options))
