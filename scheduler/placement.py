"""Which host runs which agent."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from headcount.scheduler.topology import Topology


class Placement:
    """`host_of` has each agent's host, and `number_of` the number that it goes by there."""

    def __init__(self, host_of: NDArray[np.int32], hosts: int) -> None:
        self.hosts = hosts
        self.host_of = host_of
        self.number_of = np.empty(len(host_of), np.int32)
        for host in range(hosts):
            own = host_of == host
            self.number_of[own] = np.arange(np.count_nonzero(own))

    @classmethod
    def for_graph(cls, topology: Topology, hosts: int) -> Self:
        """Give each host an equal share of the agents."""
        return cls((np.arange(topology.nodes) * hosts // topology.nodes).astype(np.int32), hosts)

    def address(self, agent: int) -> tuple[int, int]:
        """The agent's host, and its number there."""
        return int(self.host_of[agent]), int(self.number_of[agent])
