"""Where a run's hosts come from."""

from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any, NamedTuple, TypeAlias

from headcount.actors.host import Host
from headcount.actors.messages import COORDINATOR
from headcount.actors.transports.base import Endpoint, Transport
from headcount.actors.transports.memory import connect_in_memory
from headcount.protocols.rules import Rules
from headcount.scheduler.nurseries import open_plain_nursery


class Hosts(NamedTuple):
    """Running hosts with no agents yet, at the addresses 0 … `size` - 1."""

    size: int
    #: The coordinator's connection to them.
    transport: Transport


#: Starts hosts for a protocol. Leaving the block ends them, and their agents.
OpenHosts: TypeAlias = Callable[[Rules[Any]], AbstractAsyncContextManager[Hosts]]


@asynccontextmanager
async def open_local_host(rules: Rules[Any]) -> AsyncIterator[Hosts]:
    """One host, as a task in the caller's own trio loop."""
    transports = connect_in_memory([COORDINATOR, 0])
    async with open_plain_nursery() as nursery:
        host = Host(rules.transition, Endpoint(0, transports[0]))
        nursery.start_soon(host.run, name="headcount host")
        yield Hosts(1, transports[COORDINATOR])
        nursery.cancel_scope.cancel()
