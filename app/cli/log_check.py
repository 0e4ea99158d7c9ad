"""`headcount log check`."""

from typing import Any

import click

from headcount.cli.options import json_option, logged_protocol_option
from headcount.cli.terminal import FAILED, one_line, say, say_grid, say_json
from headcount.logs.check import Audit, Finding
from headcount.logs.reader import Log
from headcount.logs.start import read_plan
from headcount.logs.telling import spell
from headcount.runs.plan import Plan


@click.command("check")
@click.argument("file")
@logged_protocol_option
@json_option
def command(file: str, protocol: str | None, as_json: bool) -> None:
    """Replay a log, and name the first step at which anything is wrong.

    It checks that no step is missing, that each pair is the edge that the seed draws, that each
    change is what the transition gives, that the invariants hold, and that the end record is true.
    """
    with Log(file) as log:
        plan = read_plan(file, log.start, protocol)
        audit = Audit(log, plan)
        finding = audit.run()
    if finding:
        report = _report(plan, finding)
        say_json(report) if as_json else _say_finding(report)
        raise click.exceptions.Exit(FAILED)
    status, output = (log.end.status, log.end.output) if log.end else (None, None)
    if as_json:
        ending = {"complete": log.end is not None, "status": status, "output": output}
        return say_json({"ok": True, "steps": audit.step, **ending})
    invariants = len(plan.rules.protocol.invariants)
    say(f"ok: {audit.step:,} steps replayed; invariants that held throughout: {invariants}.")
    if log.end:
        return say(one_line(f"The end record is true: {status}, output {spell(output)}."))
    return say(one_line(f"The log breaks off there. Carry on with: headcount resume {file}"))


def _report(plan: Plan, finding: Finding) -> dict[str, Any]:
    report = {"ok": False, "step": finding.step, "kind": finding.kind, "problem": finding.problem}
    if told := finding.logged:
        flatten = plan.rules.layout.flatten
        report["fault"] = told.fault
        for side, role in enumerate(("initiator", "responder")):
            agent = (told.initiator, told.responder)[side]
            report[role] = {
                "agent": agent,
                "node": plan.network.names[agent],
                "before": flatten((told.u, told.v)[side]),
                "after": flatten((told.next_u, told.next_v)[side]),
                **({"expected": flatten(finding.expected[side])} if finding.expected else {}),
            }
    return report


def _say_finding(report: dict[str, Any]) -> None:
    say(one_line(f"Step {report['step']:,}: {report['problem']}."))
    if report.get("fault"):
        say(one_line(f"This step had a fault: {report['fault']}."))
    for role in filter(report.__contains__, ("initiator", "responder")):
        side = report[role]
        moments = [moment for moment in ("before", "after", "expected") if moment in side]
        rows = [[f"{role} {side['node']}", *moments, ""]]
        for field in side["before"]:
            values = [side[moment][field] for moment in moments]
            is_wrong = values[-1] != values[1]
            mark = "← wrong" if is_wrong else "← changed" if values[0] != values[1] else ""
            rows.append([f"  {field}", *map(spell, values), mark])
        say()
        say_grid(rows)
