"""The plan: graph, protocol, leader, inputs, faults, changes and seed. They decide a run."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from headcount.graphs.network import Network
from headcount.plans.changing import Change, ChangingGraph
from headcount.plans.schedules import steps_by_node
from headcount.plans.values import amount
from headcount.protocols.base import Protocol
from headcount.protocols.errors import InputError, option, options_are_flags
from headcount.protocols.rules import Rules
from headcount.scheduler.edges import EdgeStream
from headcount.scheduler.faults import Faults, FaultStream

DEFAULT_PROTOCOL = "count-exact"


@dataclass(frozen=True)
class Plan:
    """All that decides a run's steps, and nothing about how they are carried out or recorded."""

    network: Network
    rules: Rules[Any]
    #: The protocol as the user named it.
    protocol: str
    seed: int
    leader: int = 0
    max_steps: int | None = None
    faults: Faults = field(default_factory=Faults)
    changes: Sequence[Change] = ()

    def changing_graph(self) -> ChangingGraph:
        """The graph at step 0, with the changes still to come."""
        return ChangingGraph(self.network, self.changes, is_connected=self.is_connected)

    @cached_property
    def is_connected(self) -> bool:
        """Only a protocol that survives changes may start on a graph that is not."""
        topology = self.network.topology
        return not self.rules.survives_changes or (topology.nodes > 1 and topology.is_connected())

    @property
    def agents(self) -> int:
        return self.network.topology.nodes

    def edge_stream(self) -> EdgeStream:
        return EdgeStream(self.network.topology, self.seed)

    def fault_stream(self) -> FaultStream:
        return FaultStream(self.faults, self.seed)

    def first_states(self) -> list[Any]:
        return self.rules.first_states(self.agents, self.leader)

    def check_it_ends(self) -> None:
        """Raise `InputError` if only a predicate or a cancellation could end the run."""
        if self.rules.protocol.stable is None and self.max_steps is None:
            other = "" if options_are_flags.get() else ", or a predicate to run until"
            raise InputError(
                f"{self.protocol} has no stability condition, so the run would never end. "
                f"Give {option('max_steps')}{other}."
            )


class Position(NamedTuple):
    """Where an earlier run of a plan left off."""

    step: int
    states: Sequence[Any]
    #: Whether the run is known not to have been over one step before.
    is_first_end: bool = True
    #: The graph by then, if it is not the plan's own.
    graph: ChangingGraph | None = None


def json_name(node: Hashable) -> int | str:
    """A node's name as logs and results hold it."""
    return node if type(node) is int else str(node)


def make_faults(
    given: Mapping[str, object], crashes: Mapping[int, int], protocol: Protocol[Any]
) -> Faults:
    """Check the fault options among `given`, which has them by keyword."""
    drop, half_drop = option("drop"), option("half_drop")
    faults = Faults(
        delay=amount(option("delay"), given.get("delay")),
        jitter=amount(option("jitter"), given.get("jitter")),
        drop=amount(drop, given.get("drop"), 1),
        half_drop=amount(half_drop, given.get("half_drop"), 1),
        crashes=crashes,
    )
    if faults.half_drop and protocol.on_link_lost:
        faults = replace(faults, half_drop_is_told=True)
    if faults.drop == 1:
        raise InputError(f"{drop} must be below 1, or no interaction would ever happen.")
    if faults.drop + faults.half_drop > 1:
        raise InputError(f"{drop} and {half_drop} are shares of the steps: at most 1 together.")
    return faults


def parse_crashes(network: Network, given: object) -> dict[int, int]:
    """The step at which each agent crashes, from `NODE@STEP` texts or a mapping from nodes."""
    crashes: dict[int, int] = {}
    for node, when in steps_by_node(given, "a crash"):
        agent = network.agent(node, "crashing node")
        crashes[agent] = min(when, crashes.get(agent, when))
    return crashes
