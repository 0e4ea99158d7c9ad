"""`headcount log diff`."""

from typing import Any

import click

from headcount.cli.options import json_option
from headcount.cli.terminal import FAILED, one_line, say, say_json
from headcount.logs.diff import differing_settings, first_difference
from headcount.logs.reader import Log
from headcount.logs.telling import spell, tell_changes


@click.command("diff")
@click.argument("files", nargs=2, metavar="A B")
@json_option
def command(files: tuple[str, str], as_json: bool) -> None:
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
            ending = "the same end" if first.end else "then both break off"
            say(f"The runs are the same: {shared:,} steps, and {ending}.")
        else:
            say(f"The runs part at step {parting.step:,}.")
            for log, record in zip((first, second), parting.records, strict=True):
                say(one_line(log.name))
                for line in _tell(log, record, parting.step):
                    say(f"  {one_line(line)}")
    if parting:
        raise click.exceptions.Exit(FAILED)


def _tell(log: Log, record: dict[str, Any] | None, step: int) -> list[str]:
    if record is None:
        return ["breaks off"]
    if record["event"] == "end":
        status, steps, output = record["status"], record["steps"], spell(record["output"])
        return [f"ends: {status} after {steps:,} steps, output {output}"]
    marks = [f"has step {record['step']:,} in its place"] if record["step"] != step else []
    marks += [f"{key}: {spell(record[key])}" for key in ("fault", "forced") if key in record]
    return marks + [
        f"{role} {log.start['nodes'][record[role]]}: {tell_changes(record[side]) or 'no change'}"
        for role, side in (("initiator", "u"), ("responder", "v"))
    ]
