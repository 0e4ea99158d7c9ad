"""The start record: a plan written down, and read back."""

from typing import Any

import numpy as np

from headcount.graphs.limits import check_size
from headcount.graphs.network import Network
from headcount.plans.importing import load_protocol
from headcount.plans.plan import Plan, json_name, make_faults
from headcount.plans.schedules import Listed, check_schedule, parse_change
from headcount.plans.values import whole_number
from headcount.protocols.base import Protocol
from headcount.protocols.errors import InputError
from headcount.protocols.registry import find_built_in
from headcount.protocols.rules import Rules
from headcount.scheduler.edges import STREAM
from headcount.scheduler.topology import Topology

#: The latest. A run says 1 unless a reader of that format would misread it.
FORMAT = 2

_FAULT_KEYS = ("delay", "jitter", "drop", "half_drop")


def describe_plan(plan: Plan) -> dict[str, Any]:
    """All of the start record but the graph."""
    is_fixed = plan.is_connected and not plan.changes and not plan.faults.half_drop_is_told
    record: dict[str, Any] = {
        "format": 1 if is_fixed else 2,
        "protocol": plan.protocol,
        "builtin": plan.rules.is_built_in,
        "fields": list(plan.rules.layout.fields),
        "seed": plan.seed,
        "stream": STREAM,
        "leader": plan.leader,
        "max_steps": plan.max_steps,
        "graph": plan.network.source,
    }
    if plan.faults:
        record["faults"] = {key: getattr(plan.faults, key) for key in _FAULT_KEYS}
        record["faults"]["crashes"] = [list(crash) for crash in plan.faults.crashes.items()]
    if plan.rules.inputs is not None:
        record["inputs"] = list(plan.rules.inputs)
    if plan.changes:
        record["changes"] = [
            [step, kind, *(json_name(it) for it in (node, other) if it is not None)]
            for step, kind, node, other in plan.changes
        ]
    return record


def start_record(plan: Plan) -> dict[str, Any]:
    pairs = plan.network.topology.pairs
    return describe_plan(plan) | {
        "nodes": [json_name(name) for name in plan.network.names],
        "edges": "complete" if pairs is None else pairs.tolist(),
    }


def check_format(source: str, version: object, known: int = FORMAT) -> None:
    if type(version) is int and version > known:
        raise InputError(
            f"{source} is in format {version}, and this headcount reads up to format {known}. "
            "Upgrade headcount to read it."
        )
    if type(version) is not int or version < 1:
        raise damaged(source, f"its format is {version!r}")


def read_network(source: str, start: dict[str, Any]) -> Network:
    names, edges = start.get("nodes"), start.get("edges")
    may_be_split = start.get("format") != 1
    if not isinstance(names, list | range) or len(names) < 2 - may_be_split:
        raise damaged(source, "`nodes` must list two or more names")
    check_size(source, len(names))
    if isinstance(names, list):
        names = [json_name(name) for name in names]
    if isinstance(edges, str) and edges == "complete":
        topology = Topology(len(names))
    elif may_be_split and isinstance(edges, list | np.ndarray) and not len(edges):
        topology = Topology(len(names), np.empty((0, 2), np.int32))
    else:
        try:
            ends = np.asarray(edges)
        except ValueError:
            ends = np.empty(0)
        is_pairs = ends.ndim == 2 and ends.shape[1] == 2 and ends.dtype.kind == "i"
        if not is_pairs or ends.min() < 0 or ends.max() >= len(names):
            raise damaged(source, "`edges` must list pairs of the agents' numbers")
        topology = Topology.from_edges(len(names), ends)
    if not may_be_split and not topology.is_connected():
        raise damaged(source, "its graph is disconnected")
    return Network(str(start.get("graph") or source), topology, names)


def is_replayable(start: dict[str, Any]) -> bool:
    """Whether the protocol is a built-in one. Nothing is ever imported because a log names it."""
    try:
        return bool(start.get("builtin", True) and find_built_in(str(start.get("protocol"))))
    except InputError:
        return False


def read_plan(source: str, start: dict[str, Any], protocol: str | Protocol[Any] | None) -> Plan:
    network = read_network(source, start)
    agents, named = network.topology.nodes, start.get("protocol")
    if not isinstance(named, str):
        raise damaged(source, "it names no protocol")
    if protocol is None and not is_replayable(start):
        raise InputError(
            f"{source} was written by the protocol {named!r}, which is not built in, and a log "
            "is never allowed to load code. Give it again: --protocol file.py:name"
        )
    loaded = load_protocol(protocol or named)
    inputs, limit = start.get("inputs"), start.get("max_steps")
    try:
        seed = whole_number("`seed`", start.get("seed"), -np.inf)
        leader = _agent(start.get("leader"), agents)
        limit = None if limit is None else whole_number("`max_steps`", limit)
        given = start.get("faults") or {}
        crashes = {
            _agent(agent, agents): whole_number("a crash's step", step, 1)
            for agent, step in given.get("crashes", [])
        }
        faults = make_faults(given, crashes, loaded)
    except InputError as error:
        raise damaged(source, str(error).rstrip(".")) from None
    except (AttributeError, TypeError, ValueError):
        raise damaged(source, "`faults` is malformed") from None
    if inputs is not None and not (
        isinstance(inputs, list)
        and len(inputs) == agents
        and all(isinstance(value, int | float | str | None) for value in inputs)
    ):
        raise damaged(source, "`inputs` must hold one value for each agent")
    try:
        network.check_countable(may_be_split=loaded.on_link_lost is not None)
        rows = start.get("changes", [])
        if not isinstance(rows, list):
            raise InputError("`changes` must be a list")
        changes = check_schedule(network, (Listed("`changes`", parse_change(it)) for it in rows))
    except InputError as error:
        raise damaged(source, str(error).rstrip(".")) from None
    rules = Rules(loaded, inputs)
    if (fields := start.get("fields", list(rules.layout.fields))) != list(rules.layout.fields):
        raise InputError(
            f"{source} was written by a protocol with the fields {fields}, and {loaded.name} has "
            f"{list(rules.layout.fields)}. Give the protocol that wrote it: {named}"
        )
    return Plan(network, rules, named, seed, leader, limit, faults, changes)


def _agent(value: object, agents: int) -> int:
    if type(value) is not int or not 0 <= value < agents:
        raise InputError(f"there is no agent {value!r}")
    return value


def damaged(source: str, problem: str) -> InputError:
    return InputError(f"{source} has a damaged start record: {problem}.")
