"""The agents of one session, as the coordinator reaches them: by their places on its hosts."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import trio

from headcount.actors.messages import COORDINATOR, AgentMessage, Deliver, Message, Spawn, State
from headcount.actors.transports.base import Endpoint
from headcount.scheduler.hosts import Session
from headcount.scheduler.placement import Placement

#: Agents that a host starts before other tasks get a turn.
SPAWNED_AT_A_TIME = 256


class Agents:
    """Sends to the agents and their hosts. No sending blocks."""

    def __init__(self, session: Session, placement: Placement) -> None:
        self.hosts = session.hosts
        self.placement = placement
        self.endpoint = Endpoint(COORDINATOR, session.transport)
        self.generation = 0

    async def spawn(self, states: Sequence[State]) -> list[int]:
        """Have each agent started with its state, and return the last one of each host."""
        last_agents = []
        for host in range(self.placement.hosts):
            agents = np.flatnonzero(self.placement.host_of == host).tolist()
            last_agents += agents[-1:]
            for first in range(0, len(agents), SPAWNED_AT_A_TIME):
                some = enumerate(agents[first : first + SPAWNED_AT_A_TIME], first)
                self.send(host, (Spawn(number, states[agent]) for number, agent in some))
                await trio.lowlevel.checkpoint()
        return last_agents

    def withdraw_tickets(self) -> None:
        self.generation += 1
        for host in range(self.placement.hosts):
            self.send(host, ())

    def deliver(self, messages: Iterable[tuple[int, AgentMessage]]) -> None:
        batches = defaultdict(list)
        for agent, message in messages:
            host, number = self.placement.address(agent)
            batches[host].append(Deliver(number, message))
        for host, batch in batches.items():
            self.send(host, batch)

    def send(self, host: int, messages: Iterable[Message]) -> None:
        self.endpoint.send(host, self.generation, messages)
