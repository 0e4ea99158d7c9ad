"""The transport for hosts in the coordinator's own process: a trio channel for each address."""

import math
from collections.abc import Iterable, Mapping

import trio

from headcount.actors.messages import Batch
from headcount.actors.transports.base import Transport


class MemoryTransport(Transport):
    def __init__(
        self,
        inbox: trio.MemoryReceiveChannel[Batch],
        others: Mapping[int, trio.MemorySendChannel[Batch]],
    ) -> None:
        self._inbox = inbox
        self._others = others

    def send(self, address: int, batch: Batch) -> None:
        self._others[address].send_nowait(batch)

    async def receive(self) -> Batch:
        return await self._inbox.receive()


def connect_in_memory(addresses: Iterable[int]) -> dict[int, Transport]:
    """A transport for each address, all connected to each other."""
    channels = {address: trio.open_memory_channel[Batch](math.inf) for address in addresses}
    senders = {address: send for address, (send, _) in channels.items()}
    return {address: MemoryTransport(inbox, senders) for address, (_, inbox) in channels.items()}
