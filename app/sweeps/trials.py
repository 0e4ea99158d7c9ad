"""What a worker does: it gets a kit once, and then turns trials into rows."""

import pickle
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from headcount.graphs.loading import load_graph
from headcount.graphs.network import Network
from headcount.protocols.base import Protocol, Scalar
from headcount.protocols.errors import HeadcountError, InputError, explain
from headcount.protocols.rules import Rules
from headcount.runs.driver import Run, open_run
from headcount.runs.extras import is_installed
from headcount.runs.importing import load_protocol
from headcount.runs.plan import Plan
from headcount.runs.threads import run_blocking
from headcount.scheduler.engine import Goal
from headcount.scheduler.faults import Faults
from headcount.scheduler.topology import Topology
from headcount.sweeps.rows import DETAIL, MILESTONE, PHASE_TIMES, Key, Row, one_line

#: A milestone may come after the stable step, or never. It gets this many times the run's steps.
PATIENCE = 20
_LEAST_PATIENCE = 1000


class Trial(NamedTuple):
    graph: str
    protocol: str
    trial: int
    seed: int
    #: The graph before its size was filled in, and that size.
    family: str
    size: int | None

    @property
    def key(self) -> Key:
        return self.graph, self.protocol, self.trial

    def failed(self, reason: str) -> Row:
        return self._asdict() | {"status": "failed", "reason": one_line(reason)}


@dataclass
class Kit:
    """All that the trials need, so that a worker opens no file."""

    #: The graphs that a worker cannot build from their names.
    topologies: dict[str, Topology]
    #: Likewise the protocols, pickled.
    packed: dict[str, bytes]
    largest_component: bool
    max_steps: int | None
    engine: str | None
    _latest: Network | None = field(default=None, init=False)
    _protocols: dict[str, Protocol[Any]] = field(default_factory=dict, init=False)
    _uncompilable: set[str] = field(default_factory=set, init=False)

    def unpack(self) -> None:
        for name, packed in self.packed.items():
            if name not in self._protocols:
                self._protocols[name] = pickle.loads(packed)

    def run(self, trial: Trial) -> Row:
        """A trial that fails is a row too. Only a worker that is unfit for any trial raises."""
        self.unpack()
        sizes = {}
        try:
            network = self._network(trial.graph)
            sizes = {"nodes": network.topology.nodes, "edges": network.topology.edges}
            return trial._asdict() | sizes | self._measure(trial, network)
        except (Exception, SystemExit) as error:
            return trial.failed(" ".join(explain(error).split())) | sizes

    def _network(self, name: str) -> Network:
        # Trials come graph by graph, so the latest is the only one worth its memory.
        network = self._latest
        if network is None or network.source != name:
            if topology := self.topologies.get(name):
                network = Network(name, topology, range(topology.nodes))
            else:
                network = load_graph(name, largest_component=self.largest_component)
                network.check_countable()
            self._latest = network
        return network

    def _measure(self, trial: Trial, network: Network) -> Row:
        name = trial.protocol
        rules = Rules(self._protocols.get(name) or load_protocol(name), None)
        plan = Plan(network, rules, name, trial.seed, 0, self.max_steps, Faults(), "actors")
        if self.engine:
            return measure(replace(plan, engine=self.engine))
        if is_installed("numba") and name not in self._uncompilable:
            try:
                return measure(replace(plan, engine="compiled"))
            except HeadcountError as error:
                if rules.is_built_in:
                    raise
                # The actors run any Python, with integers of any size.
                if isinstance(error, InputError):
                    self._uncompilable.add(name)
        return measure(plan)


def measure(plan: Plan) -> Row:
    plan.check_engine()
    return run_blocking(partial(_measure, plan))


async def _measure(plan: Plan) -> Row:
    async with open_run(plan) as run:
        engine, rules, milestones = run.engine, plan.rules, Milestones(run)
        read_ranges = engine.track_ranges()
        while await run.settle(lasting=milestones.any_holds) and milestones.tick_off():
            pass
        status, output, reason = run.verdict("stopped")
        row: Row = {
            "status": status,
            "output": _cell(output),
            "steps": engine.step,
            "bits": sum((most - least).bit_length() for least, most in read_ranges().values()),
            "reason": reason and one_line(reason),
        }
        if details := rules.protocol.details:
            for name, value in rules.call("details", details, engine.frozen_states()).items():
                row[DETAIL + one_line(name)] = int(value)
        milestones.tick_off()
        if status in ("stable", "miscounted"):
            goal = Goal(PATIENCE * max(engine.step, _LEAST_PATIENCE), milestones.any_holds)
            while milestones.pending and await run.pursue(goal):
                milestones.tick_off()
        return row | milestones.steps


def _cell(output: Scalar) -> Scalar:
    """The output as it will come back from a file."""
    if isinstance(output, str):
        return one_line(output)
    return int(output) if isinstance(output, int) else output


class Milestones:
    def __init__(self, run: Run) -> None:
        self._run = run
        self.pending = {
            name if name in PHASE_TIMES else MILESTONE + one_line(name): partial(
                run.plan.rules.call, f"milestone {name}", holds
            )
            for name, holds in run.plan.rules.protocol.milestones.items()
        }
        self.steps: dict[str, int | None] = dict.fromkeys(self.pending)

    def any_holds(self, states: object) -> bool:
        return any(holds(states) for holds in self.pending.values())

    def tick_off(self) -> bool:
        """Note the present step for those that hold now, and say whether any did."""
        engine = self._run.engine
        states = engine.frozen_states()
        reached = [name for name, holds in self.pending.items() if holds(states)]
        for name in reached:
            self.steps[name] = engine.step
            del self.pending[name]
        return bool(reached)
