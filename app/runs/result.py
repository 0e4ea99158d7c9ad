"""What users get back."""

from collections.abc import Callable, Hashable, ItemsView, Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass, field, fields
from html import escape
from typing import Any, TypeVar

from headcount.graphs.network import Network
from headcount.logs.wording import describe_change, spell
from headcount.plans.changing import PastChange
from headcount.plans.members import Component, Members
from headcount.plans.plan import json_name
from headcount.plans.verdict import Status
from headcount.protocols.base import Scalar
from headcount.protocols.errors import InputError
from headcount.protocols.rules import Rules

T = TypeVar("T")


class ByNode(Mapping[Hashable, T]):
    """A value for each node, worked out when it is asked for."""

    def __init__(self, network: Network, value_of: Callable[[int], T]) -> None:
        self._network = network
        self._value_of = value_of

    def __getitem__(self, node: Hashable) -> T:
        try:
            agent = self._network.agent(node)
        except InputError:
            raise KeyError(node) from None
        return self._value_of(agent)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._network.names)

    def __len__(self) -> int:
        return self._network.topology.nodes

    def values(self) -> ValuesView[T]:
        return _Values(self)

    def items(self) -> ItemsView[Hashable, T]:
        return _Items(self)

    def __repr__(self) -> str:
        return (
            repr(dict(self.items())) if len(self) <= 100 else f"<a mapping of {len(self):,} nodes>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self.items()),)


# A predicate may go through everyone after every step, so these look up no names.
class _Values(ValuesView[T]):
    _mapping: ByNode[T]

    def __iter__(self) -> Iterator[T]:
        return map(self._mapping._value_of, range(len(self._mapping)))


class _Items(ItemsView[Hashable, T]):
    _mapping: ByNode[T]

    def __iter__(self) -> Iterator[tuple[Hashable, T]]:
        return zip(self._mapping, self._mapping.values(), strict=True)


class Snapshot:
    """The population after exactly `step` steps. `states` and `outputs` map nodes to theirs."""

    def __init__(
        self, members: Members, rules: Rules[Any], states: Sequence[Any], step: int
    ) -> None:
        def of_member(at: int) -> Any:
            return states[members.number(at)]

        state_of = states.__getitem__ if members.agents is None else of_member
        self.step = step
        self.states: Mapping[Hashable, Any] = ByNode(members.network, state_of)
        self.outputs: Mapping[Hashable, Scalar] = ByNode(
            members.network, lambda at: rules.output(state_of(at))
        )
        self._members = members
        self._rules = rules
        self._states = states

    @property
    def phase(self) -> str:
        """`stable`, or the protocol's name for what the agents are doing."""
        return self._members.phase(self._rules, self._states)

    def __repr__(self) -> str:
        return f"<Snapshot of {len(self.states):,} agents at step {self.step:,}>"


@dataclass(frozen=True, kw_only=True)
class Result:
    """How a run ended. Two results are equal if the runs were, however long they took.

    `output` is what all agents answer, or `None` if they differ or a count may still change.
    `states` and `outputs` map each node to its own. `reason` explains a status other than
    `stable`, and `notices` are what there was to say about the input. `components` and `changes`
    are for graphs that change; `nodes`, `edges`, `states` and `outputs` are those at the end.
    """

    status: Status
    output: Scalar
    steps: int
    nodes: int
    edges: int
    seed: int
    protocol: str
    engine: str
    seconds: float = field(compare=False)
    graph: str = field(repr=False, compare=False)
    leader: Hashable = field(repr=False)
    reason: str | None = field(repr=False)
    details: Mapping[str, int] = field(repr=False, hash=False)
    notices: tuple[str, ...] = field(repr=False, compare=False)
    states: Mapping[Hashable, Any] = field(repr=False, compare=False)
    outputs: Mapping[Hashable, Scalar] = field(repr=False, compare=False)
    components: Sequence[Component] = field(default=(), repr=False, hash=False)
    changes: Sequence[PastChange] = field(default=(), repr=False, hash=False)

    def as_dict(self) -> dict[str, Any]:
        """All but `states` and `outputs`, as JSON values. The command line prints the same."""
        names = [it.name for it in fields(self) if it.name not in ("states", "outputs")]
        return {name: getattr(self, name) for name in names} | {
            "status": str(self.status),
            "leader": json_name(self.leader),
            "details": dict(self.details),
            "notices": list(self.notices),
            "components": list(self.components),
            "changes": [
                {**past, "node": json_name(past["node"]), "other": _name_or_none(past["other"])}
                for past in self.changes
            ],
        }

    def _repr_html_(self) -> str:
        lines = [*summary(self), *(("notice", notice) for notice in self.notices)]
        rows = "".join(
            f'<tr><th>{escape(label)}</th><td style="text-align:left">{escape(value)}</td></tr>'
            for label, value in lines
        )
        return f"<table>{rows}</table>"


def _name_or_none(node: Hashable) -> int | str | None:
    return None if node is None else json_name(node)


#: A summary lists this many components and changes.
_MOST_LISTED = 8


def summary(result: Result) -> Iterator[tuple[str, str]]:
    """Labels and values, for people."""
    yield "status", result.status + (f": {result.reason}" if result.reason else "")
    yield "output", "none" if result.output is None else str(result.output)
    if len(parts := result.components) > 1:
        listed = [f"{it['size']:,} (output {spell(it['output'])})" for it in parts[:_MOST_LISTED]]
        more = ", …" * (len(parts) > _MOST_LISTED)
        yield "parts", f"{len(parts):,} components, of sizes {', '.join(listed)}{more}"
    yield "steps", f"{result.steps:,}"
    yield "graph", f"{result.graph} ({result.nodes:,} nodes, {result.edges:,} edges)"
    yield "protocol", result.protocol
    yield "seed", str(result.seed)
    yield "engine", f"{result.engine}, {result.seconds:,.2f} s"
    if result.details:
        figures = (f"{name.replace('_', ' ')} {value}" for name, value in result.details.items())
        yield "details", ", ".join(figures)
    if (earlier := len(result.changes) - _MOST_LISTED) > 0:
        yield "change", f"{earlier:,} earlier ones are in the result's `changes`"
    for past in result.changes[-_MOST_LISTED:]:
        words = describe_change(past["change"], past["node"], past["other"])
        steps = past["settled_after"]
        settled = "" if steps is None else f"; settled in {steps:,} steps"
        yield "change", f"at step {past['step']:,}, {words}{settled}"
