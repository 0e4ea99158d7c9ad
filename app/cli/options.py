"""Options that several commands share."""

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
verbose_option = click.option("-v", "--verbose", is_flag=True, help="Tell each interaction.")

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


def protocol_option(help: str) -> Callable[[Command], Command]:
    return click.option("--protocol", metavar="NAME", help=help, callback=_find_modules_here)


def _find_modules_here(_context: object, _option: object, protocol: str | None) -> str | None:
    """As `python -m` would, but last, so that a stray file shadows no library."""
    if protocol and ":" in protocol and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    return protocol


logged_protocol_option = protocol_option("Your own protocol again: file.py:name or module:name.")
