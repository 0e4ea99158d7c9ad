"""A service that tracks how many peers are present: python examples/peers.py

Peers connect over TCP, and each is one agent, linked to the service's own and to the peer before
it. Whenever the agents have settled on a count, the service sends it to everyone.
"""

from contextlib import suppress
from functools import partial
from itertools import count

import networkx as nx
import trio

import headcount


class Service:
    def __init__(self, population: headcount.Population) -> None:
        self._population = population
        self._peers: dict[int, trio.SocketStream] = {}
        self._numbers = count(1)
        self._membership = trio.Lock()
        self._has_changed = trio.Event()

    async def serve_peer(self, stream: trio.SocketStream) -> None:
        peer = next(self._numbers)
        async with self._membership:
            await self._population.join(peer, ["service", *list(self._peers)[-1:]])
            self._peers[peer] = stream
        self._has_changed.set()
        with suppress(trio.BrokenResourceError):
            async for _ in stream:
                pass
        async with self._membership:
            del self._peers[peer]
            await self._population.leave(peer)
        self._has_changed.set()

    async def announce_counts(self) -> None:
        while True:
            await self._has_changed.wait()
            result = await self._population.wait()
            self._has_changed = trio.Event()
            assert isinstance(result.output, int)
            for stream in list(self._peers.values()):
                with suppress(trio.BrokenResourceError, trio.ClosedResourceError):
                    await stream.send_all(f"{result.output - 1}\n".encode())


async def hear(peer: trio.SocketStream, expected: int) -> None:
    async for data in peer:
        if (heard := int(data.split()[-1])) == expected:
            print(f"A peer hears that {heard} are present.")
            return


async def main() -> None:
    alone: nx.Graph[str] = nx.Graph()
    alone.add_node("service")
    async with (
        headcount.open_population(alone, protocol="count-dynamic", seed=1) as population,
        trio.open_nursery() as nursery,
    ):
        await population.start()
        service = Service(population)
        nursery.start_soon(service.announce_counts)
        serve = partial(trio.serve_tcp, service.serve_peer, 0, host="127.0.0.1")
        listeners = await nursery.start(serve)
        port = listeners[0].socket.getsockname()[1]

        peers = [await trio.open_tcp_stream("127.0.0.1", port) for _ in range(12)]
        await hear(peers[0], 12)
        for peer in peers[7:]:
            await peer.aclose()
        await hear(peers[0], 7)
        for peer in peers[:7]:
            await peer.aclose()
        nursery.cancel_scope.cancel()


if __name__ == "__main__":
    trio.run(main)
