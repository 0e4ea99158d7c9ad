"""What `run` and `resume` share: a run with its progress, and the summary however it ends."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import click

from headcount.cli.progress import watch
from headcount.cli.signals import terminate_like_interrupt
from headcount.cli.terminal import (
    FAILED,
    INTERRUPTED,
    carry_on,
    note,
    one_line,
    say_json,
    say_table,
)
from headcount.logs.recorder import Recorder
from headcount.logs.telling import sentence, tell_sides
from headcount.runs.checkpoints import saving_checkpoints
from headcount.runs.driver import Position, open_run
from headcount.runs.options import Options
from headcount.runs.plan import Plan
from headcount.runs.result import Result, summary
from headcount.runs.threads import run_blocking
from headcount.scheduler.engine import Interaction, Listener
from headcount.scheduler.nurseries import open_plain_nursery


class Narrator(Listener[Any]):
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def hear(self, interactions: Sequence[Interaction[Any]]) -> None:
        names, rules = self._plan.network.names, self._plan.rules
        lines = (
            f"{told.step:>7}  {one_line(sentence(names, told, tell_sides(rules, told)))}"
            for told in interactions
        )
        if interactions:
            note("\n".join(lines))


def run_and_report(
    plan: Plan,
    recorders: Sequence[Callable[[], Recorder]],
    options: Options,
    position: Position | None = None,
    *,
    verbose: bool,
    as_json: bool,
) -> None:
    results: list[Result] = []

    async def main() -> None:
        async with open_run(plan, recorders, position) as run, saving_checkpoints(run, options):
            if verbose:
                run.engine.audience.append(Narrator(plan))
            ending = "interrupted"
            try:
                async with open_plain_nursery() as nursery:
                    nursery.start_soon(watch, run, sys.stderr.isatty() and not verbose)
                    await run.settle()
                    nursery.cancel_scope.cancel()
                ending = "stopped"
            finally:
                results.append(run.result(ending))

    try:
        with terminate_like_interrupt():
            run_blocking(main)
    except KeyboardInterrupt:
        if not results:
            raise
        if sys.stderr.isatty():
            print(end="\r", file=sys.stderr, flush=True)  # Back over the ^C that it echoed.
        _report(results[0], as_json)
        if kept := options.get("log") or options.get("checkpoint"):
            own = None if plan.rules.is_built_in else options.get("protocol")
            note(carry_on(kept, own if isinstance(own, str) else None))
        raise click.exceptions.Exit(INTERRUPTED) from None
    _report(results[0], as_json)
    if results[0].status != "stable":
        raise click.exceptions.Exit(FAILED)


def _report(result: Result, as_json: bool) -> None:
    if as_json:
        say_json(result.as_dict())
    else:
        say_table(summary(result))
