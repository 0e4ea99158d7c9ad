"""`headcount log`: the tools that read a log."""

from typing import Any

import click

from headcount.cli import log_check, log_show
from headcount.cli.options import json_option, logged_protocol_option
from headcount.cli.terminal import FAILED, one_line, say, say_grid, say_json
from headcount.logs.diff import differing_settings, first_difference
from headcount.logs.reader import Log
from headcount.logs.replay import Replay
from headcount.logs.start import read_plan
from headcount.logs.telling import spell, tell_changes
from headcount.protocols.errors import InputError
from headcount.runs.options import whole_number


@click.group("log", commands=[log_show.command, log_check.command])
def command() -> None:
    """Read, check, compare and view logs."""


@command.command("state")
@click.argument("file")
@click.option("--step", type=int, metavar="T", help="0 is the start.  [default: the last]")
@logged_protocol_option
@json_option
def state(file: str, step: int | None, protocol: str | None, as_json: bool) -> None:
    """Every agent's state and output after a step."""
    step = None if step is None else whole_number("--step", step)
    with Log(file) as log:
        plan = read_plan(file, log.start, protocol)
        replay = Replay(log, plan)
        steps = iter(replay)
        while replay.step != step and next(steps, None):
            pass
    if step not in (None, replay.step):
        raise InputError(f"{file} ends at step {replay.step:,}, so it has no step {step:,}.")
    rules = plan.rules
    rows = [
        (agent, plan.network.names[agent], rules.layout.flatten(state), rules.output(state))
        for agent, state in enumerate(replay.states)
    ]
    phase = rules.phase(replay.states)
    if as_json:
        agents = [dict(zip(("agent", "node", "state", "output"), row, strict=True)) for row in rows]
        return say_json({"step": replay.step, "phase": phase, "agents": agents})
    say(one_line(f"After step {replay.step:,}: {phase}"))
    cells = ([name, spell(output), *map(spell, flat.values())] for _, name, flat, output in rows)
    return say_grid([["node", "output", *rules.layout.fields], *cells])


@command.command("diff")
@click.argument("files", nargs=2, metavar="A B")
@json_option
def diff(files: tuple[str, str], as_json: bool) -> None:
    """The first step at which two runs part. Exits with 1 if there is one."""
    with Log(files[0]) as first, Log(files[1]) as second:
        settings = differing_settings(first, second)
        shared, parting = first_difference(first, second)
    if as_json:
        step, records = parting or (None, None)
        found = {"step": step, "shared_steps": shared, "records": records, "settings": settings}
        say_json({"same": parting is None, **found})
    else:
        if settings:
            say(f"The runs were set up differently: {', '.join(settings)}.")
        if parting is None:
            say(f"The runs are the same: {shared:,} steps, and the same end.")
        else:
            say(f"The runs part at step {parting.step:,}.")
            for log, record in zip((first, second), parting.records, strict=True):
                say(one_line(log.name))
                for line in _tell(log, record):
                    say(f"  {one_line(line)}")
    if parting:
        raise click.exceptions.Exit(FAILED)


def _tell(log: Log, record: dict[str, Any] | None) -> list[str]:
    if record is None:
        return ["breaks off"]
    if record["event"] == "end":
        return [f"ends: {record['status']}, output {spell(record['output'])}"]
    marks = [f"{key}: {record[key]}" for key in ("fault", "forced") if key in record]
    return marks + [
        f"{role} {log.start['nodes'][record[role]]}: {tell_changes(record[side]) or 'no change'}"
        for role, side in (("initiator", "u"), ("responder", "v"))
    ]
