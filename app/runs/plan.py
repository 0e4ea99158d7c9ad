"""Everything that decides a run, checked before anything starts."""

import math
import os
import secrets
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from headcount.graphs.limits import check_memory
from headcount.graphs.loading import Graph, load_graph
from headcount.graphs.network import Network
from headcount.protocols.errors import InputError, suggest
from headcount.protocols.rules import Rules
from headcount.runs.importing import load_protocol
from headcount.runs.inputs import gather_inputs
from headcount.runs.options import ENGINES, Options, amount, check_keywords, whole_number
from headcount.scheduler.edges import EdgeStream
from headcount.scheduler.faults import Faults, FaultStream

DEFAULT_PROTOCOL = "count-exact"

_BYTES_PER_AGENT = {"actors": 8_000, "compiled": 200}


@dataclass(frozen=True)
class Plan:
    network: Network
    rules: Rules[Any]
    #: The protocol as the user named it.
    protocol: str
    seed: int
    leader: int
    max_steps: int | None
    faults: Faults
    engine: str
    #: For compiling out of the event loop's way, and for drawing edges on a second core.
    may_start_threads: bool = True

    @property
    def agents(self) -> int:
        return self.network.topology.nodes

    def edge_stream(self) -> EdgeStream:
        return EdgeStream(self.network.topology, self.seed)

    def fault_stream(self) -> FaultStream:
        return FaultStream(self.faults, self.seed)

    def first_states(self) -> list[Any]:
        return self.rules.first_states(self.agents, self.leader)

    def check_engine(self) -> None:
        if self.engine not in ENGINES:
            cure = suggest(str(self.engine), ENGINES)
            raise InputError(f"there is no engine {self.engine!r}. {cure}")
        if self.engine == "compiled" and self.faults:
            raise InputError(
                "faults (--delay, --jitter, --drop, --half-drop, --crash) happen to the actors' "
                "messages, and the compiled engine sends none. Use --engine actors."
            )
        check_memory(
            f"a population of {self.agents:,} on the {self.engine} engine",
            self.agents * _BYTES_PER_AGENT[self.engine],
            "Use --engine compiled." if self.engine == "actors" else "Use a smaller graph.",
        )

    def check_it_ends(self) -> None:
        if self.rules.protocol.stable is None and self.max_steps is None:
            raise InputError(
                f"{self.protocol} has no stability condition, so the run would never end. "
                "Give --max-steps N (in Python, max_steps=N or a predicate to run until)."
            )


def make_plan(graph: Graph, options: Options) -> Plan:
    check_keywords(options)
    named = options.get("protocol") or DEFAULT_PROTOCOL
    protocol = load_protocol(named)
    seed, max_steps, leader = options.get("seed"), options.get("max_steps"), options.get("leader")
    seed = secrets.randbits(32) if seed is None else whole_number("the seed", seed, -math.inf)
    max_steps = None if max_steps is None else whole_number("the step limit", max_steps)
    _protect_graph_file(graph, options)
    network = load_graph(
        graph,
        largest_component=options.get("largest_component", False),
        format=options.get("format"),
        columns=options.get("columns"),
        header=options.get("header"),
        encoding=options.get("encoding"),
    )
    network.check_countable()
    inputs = gather_inputs(network, options.get("inputs"))
    if inputs is not None and not callable(protocol.initial):
        raise InputError(
            f"{protocol.name} takes no inputs: its initial is a state, "
            "not a function of (is_leader, input)."
        )
    plan = Plan(
        network=network,
        rules=Rules(protocol, inputs),
        protocol=named if isinstance(named, str) else protocol.name,
        seed=seed,
        leader=0 if leader is None else network.agent(leader, "leader"),
        max_steps=max_steps,
        faults=make_faults(options, _crashes(network, options.get("crash"))),
        engine=options.get("engine") or "actors",
    )
    plan.check_engine()
    if options.get("checkpoint") and (plan.engine != "compiled" or options.get("log")):
        raise InputError(
            "--checkpoint is for runs with --engine compiled and no log. "
            "A run with --log resumes from its log."
        )
    return plan


def make_faults(given: Mapping[str, object], crashes: Mapping[int, int]) -> Faults:
    faults = Faults(
        delay=amount("--delay", given.get("delay")),
        jitter=amount("--jitter", given.get("jitter")),
        drop=amount("--drop", given.get("drop"), 1),
        half_drop=amount("--half-drop", given.get("half_drop"), 1),
        crashes=crashes,
    )
    if faults.drop == 1:
        raise InputError("--drop must be below 1, or no interaction would ever happen.")
    if faults.drop + faults.half_drop > 1:
        raise InputError("--drop and --half-drop are shares of the steps: at most 1 together.")
    return faults


def _crashes(network: Network, given: object) -> dict[int, int]:
    if given is None:
        return {}
    if isinstance(given, Mapping):
        listed = list(given.items())
    else:
        listed = []
        for text in given if isinstance(given, Iterable) and type(given) is not str else [given]:
            node, at, step = str(text).rpartition("@")
            if not at or not step.isdecimal():
                raise InputError(f"write a crash as NODE@STEP, such as 3@500, not {text!r}.")
            listed.append((node, int(step)))
    crashes: dict[int, int] = {}
    for node, when in listed:
        agent, when = network.agent(node, "crashing node"), whole_number("a crash's step", when, 1)
        crashes[agent] = min(when, crashes.get(agent, when))
    return crashes


def _protect_graph_file(graph: Graph, options: Options) -> None:
    for output in (options.get("log"), options.get("checkpoint")):
        with suppress(OSError):
            if output and isinstance(graph, str | os.PathLike) and os.path.samefile(graph, output):
                raise InputError(f"{os.fspath(output)} is the graph itself. Write to another file.")
