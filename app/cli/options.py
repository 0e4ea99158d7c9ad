"""Options that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")

_GRAPH_OPTIONS = [
    click.option("--largest-component", is_flag=True, help="Keep only the largest component."),
    click.option("--format", metavar="NAME", help="The graph file's format, if it is in doubt."),
    click.option("--columns", metavar="A,B", help="The two columns with an edge's ends, from 1."),
    click.option("--header/--no-header", default=None, help="Whether a table has a header row."),
    click.option("--encoding", metavar="NAME", help="The graph file's text encoding."),
]


def graph_options(command: Command) -> Command:
    """Add the keywords of `load_graph` as flags."""
    for option in reversed(_GRAPH_OPTIONS):
        command = option(command)
    return command
