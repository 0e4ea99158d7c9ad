"""Running at a set rate."""

import trio

from headcount.runs.driver import Run

#: Seconds between bursts of steps at high rates.
TICK = 0.02

#: Seconds of lost time that are made up. Without a bound, a hold-up would end in a sprint.
MOST_ARREARS = 0.25


async def keep_pace(run: Run, rate: float) -> None:
    """Like `run.settle()`, at `rate` steps a second on trio's clock."""
    burst = max(1, round(min(rate, 1e12) * TICK))
    due = trio.current_time()
    while not await run.settle(run.engine.step + burst) and run.engine.step < run.limit:
        due = max(due + burst / rate, trio.current_time() - MOST_ARREARS)
        await trio.sleep_until(due)
