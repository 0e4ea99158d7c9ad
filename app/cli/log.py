"""`headcount log`: the tools that read a log."""

import click

from headcount.cli import log_check, log_diff, log_show, log_state, log_view

_TOOLS = [log_show, log_state, log_check, log_diff, log_view]


@click.group("log", commands=[tool.command for tool in _TOOLS])
def command() -> None:
    """Read, check, compare and view logs."""
