"""`headcount log show`."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import click
import msgspec

from headcount.cli.options import check_fields, json_option, logged_protocol_option, whole
from headcount.logs.reader import Log, Step
from headcount.logs.replay import Replay
from headcount.logs.start import is_replayable, read_network, read_plan
from headcount.logs.wording import describe_changes, describe_sides, sentence, spell
from headcount.protocols.errors import InputError
from headcount.protocols.layout import Changes
from headcount.scheduler.engine import NEVER
from headcount.terminal import carry_on, note, one_line, say, say_json

_Wording = Callable[[], tuple[str, str]]


@click.command("show")
@click.argument("file")
@click.option("--agent", "nodes", metavar="NODE", multiple=True, help="Only this node's steps.")
@click.option(
    "--field", "fields", metavar="NAME", multiple=True, help="Only changes of this field."
)
@click.option("--steps", metavar="A:B", help="Only these steps: 100:200, 100:, :200 or 150.")
@logged_protocol_option
@json_option
def command(
    file: str,
    nodes: tuple[str, ...],
    fields: tuple[str, ...],
    steps: str | None,
    protocol: str | None,
    as_json: bool,
) -> None:
    """Tell the interactions in the protocol's terms.

    With both --agent and --field, it is that agent's field that must change.
    """
    first, last = _range(steps or ":")
    with Log(file) as log:
        network = read_network(file, log.start)
        agents = {network.agent(node, "agent") for node in nodes}
        for record, wording in _worded(log, protocol, fields):
            if first <= record.step <= last and _matches(record, agents, fields):
                sides = wording()
                if as_json:
                    pair = [network.names[record.initiator], network.names[record.responder]]
                    words = {"nodes": pair, "u_told": sides[0], "v_told": sides[1]}
                    say_json(msgspec.to_builtins(record) | words)
                else:
                    sides = _stress(sides[0], record.u, fields), _stress(sides[1], record.v, fields)
                    say(f"{record.step:>7}  {one_line(sentence(network.names, record, sides))}")
            if record.step >= last:
                return
    if log.end is None:
        note(f"The log breaks off before its end. {carry_on(file, protocol)}")
    elif not as_json:
        end = f"{log.end.status} after {log.end.steps:,} steps, output {spell(log.end.output)}"
        say(f"{'end':>7}  {one_line(end)}")


def _range(text: str) -> tuple[int, int]:
    ends = re.split(r":|-|\.\.", text.strip(), maxsplit=1)
    with suppress(ValueError):
        first, last = whole(ends[0] or "0"), whole(ends[-1] or str(NEVER))
        if first <= last:
            return first, last
    raise InputError(f"write --steps as FIRST:LAST, such as 100:200, not {text!r}.")


def _stress(words: str, changes: Changes, fields: tuple[str, ...]) -> str:
    """The protocol's words may pass over the very field that was asked for."""
    asked = (describe_changes({name: it}) for name, it in changes.items() if name in fields)
    unsaid = [change for change in asked if change not in words]
    return f"{words} ({', '.join(unsaid)})" if unsaid else words


def _worded(
    log: Log, protocol: str | None, fields: tuple[str, ...]
) -> Iterator[tuple[Step, _Wording]]:
    """Words are made only for the records that are shown."""
    plan = (
        read_plan(log.name, log.start, protocol) if protocol or is_replayable(log.start) else None
    )
    known = list(plan.rules.layout.fields) if plan else log.start.get("fields")
    if isinstance(known, list):
        check_fields(fields, [str(field) for field in known])
    if plan is None:
        note("These are the bare changes. For the protocol's own words, give it with --protocol.")
        for record in log:
            yield record, partial(_bare, record)
    else:
        replay = Replay(log, plan)
        for interaction in replay:
            yield replay.record, partial(describe_sides, plan.rules, interaction)


def _bare(record: Step) -> tuple[str, str]:
    return describe_changes(record.u), describe_changes(record.v)


def _matches(record: Step, agents: set[int], fields: tuple[str, ...]) -> bool:
    return any(
        (not agents or agent in agents) and (not fields or not changes.keys().isdisjoint(fields))
        for agent, changes in ((record.initiator, record.u), (record.responder, record.v))
    )
