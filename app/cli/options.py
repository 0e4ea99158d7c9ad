"""Options that several commands share."""

import os
import re
import sys
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar

import click

from headcount.protocols.errors import InputError, suggest

Command = TypeVar("Command", bound=Callable[..., Any])


def whole(text: str) -> int:
    """Also as we print it, 1,000,000, and as people type it, 1e6."""
    if re.fullmatch(r"\d{1,3}(,\d{3})+", text := text.strip()):
        return int(text.replace(",", ""))
    if found := re.fullmatch(r"(\d+)(?:\.(\d+))?[eE]\+?(\d{1,2})", text):
        units, decimals, exponent = found.groups("")
        if len(decimals) <= int(exponent):
            return int(units + decimals.ljust(int(exponent), "0"))
    try:
        return int(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a whole number, such as 5000, 5,000 or 5e3.") from None


def check_fields(given: Iterable[str], known: Collection[str]) -> None:
    for field in given:
        if field not in known:
            raise InputError(f"there is no field {field!r}. {suggest(field, known)}")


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


broker_option = click.option(
    "--broker", metavar="URL", help="A Redis server, as redis://…  [default: $HEADCOUNT_BROKER]"
)

_HOST_OPTIONS = [
    click.option("--processes", type=int, metavar="N", help="Run the agents in N child processes."),
    broker_option,
    click.option(
        "--hosts", type=int, metavar="N", help="Use N hosts on the broker.  [default: all free]"
    ),
    click.option(
        "--host-timeout",
        type=float,
        metavar="SECONDS",
        help="Take a silent host for dead after this long.  [default: 5]",
    ),
    click.option(
        "--host-wait",
        type=float,
        metavar="SECONDS",
        help="Wait this long for hosts, or for the broker to come back.  [default: 60]",
    ),
    click.option("--host-logs", metavar="DIR", help="Each child process keeps its log here."),
]


def host_options(command: Command) -> Command:
    """Add the keywords of `make_hosting` as flags."""
    for option in reversed(_HOST_OPTIONS):
        command = option(command)
    return command


def protocol_option(help: str, *, many: bool = False) -> Callable[[Command], Command]:
    return click.option(
        "--protocol", metavar="NAME", help=help, multiple=many, callback=_find_modules_here
    )


def _find_modules_here(_context: object, _option: object, protocol: object) -> object:
    """As `python -m` would, but last, so that a stray file shadows no library."""
    if ":" in str(protocol) and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    return protocol


logged_protocol_option = protocol_option("Your own protocol again: file.py:name or module:name.")
