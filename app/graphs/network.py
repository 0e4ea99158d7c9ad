"""A topology with the names of its nodes and an account of where it came from."""

import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from headcount.graphs.limits import check_size
from headcount.protocols.errors import InputError, option, suggest
from headcount.scheduler.topology import Topology

#: The attributes by which a node is also known.
_ALIASES = ("id", "label", "name")


@dataclass(frozen=True, eq=False)
class Network:
    source: str
    topology: Topology
    #: A distinct name for each agent, in order.
    names: Sequence[Hashable]
    #: Node attributes, each with a value or `None` for every agent.
    attributes: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    #: What the user should hear about, such as dropped self-loops.
    notices: tuple[str, ...] = ()
    #: How the input was understood, as JSON values: format, encoding, columns and so on.
    reading: Mapping[str, Any] = field(default_factory=dict)

    def agent(self, node: object, role: str = "node") -> int:
        """The number of the agent with this name, or failing that, this id or label."""
        if (agent := self._named(node)) is not None:
            return agent
        spelling = spelling_of(node)
        aliases = [row for key, row in self.attributes.items() if key.lower() in _ALIASES]
        for row in aliases:
            found = [
                i for i, it in enumerate(row) if it is not None and spelling_of(it) == spelling
            ]
            if len(found) == 1:
                return found[0]
            if found:
                listed = ", ".join(str(self.names[agent]) for agent in found[:8])
                raise InputError(
                    f"the {role} {spelling!r} could be any of {len(found):,} nodes of "
                    f"{self.source}. Give its id: {listed}{', …' if found[8:] else '.'}"
                )
        rows = (self.names, *aliases)
        known = (str(name) for row in rows for name in islice(row, 10_000) if name is not None)
        raise InputError(
            f"the {role} {spelling!r} is not a node of {self.source}. {suggest(spelling, known)}"
        )

    def _named(self, node: object) -> int | None:
        if isinstance(self.names, range):
            with suppress(ValueError):
                return self.names.index(int(spelling_of(node).removesuffix(".0")))
            return None
        with suppress(KeyError, TypeError):
            return self._by_name[node]
        return self._by_spelling.get(spelling_of(node))

    @cached_property
    def _by_name(self) -> dict[object, int]:
        return {name: agent for agent, name in enumerate(self.names)}

    @cached_property
    def _by_spelling(self) -> dict[str, int]:
        return {spelling_of(name): agent for agent, name in enumerate(self.names)}

    def component_sizes(self) -> list[int]:
        """Largest first."""
        sizes = np.bincount(self.topology.components())
        return sorted(sizes[sizes > 0].tolist(), reverse=True)

    def largest_component(self) -> "Network":
        if self.topology.is_connected():
            return self
        roots = self.topology.components()
        keep = roots == np.bincount(roots).argmax()
        kept = np.flatnonzero(keep).tolist()
        notice = f"Kept the largest component: {len(kept):,} of {len(keep):,} nodes."
        return replace(
            self,
            topology=self.topology.induced(keep),
            names=[self.names[agent] for agent in kept],
            attributes={key: [row[i] for i in kept] for key, row in self.attributes.items()},
            notices=(*self.notices, notice),
        )

    def check_countable(self, *, may_be_split: bool = False) -> None:
        """Refuse a graph on which the model is not defined."""
        if may_be_split and self.topology.nodes:
            return
        if self.topology.nodes < 2:
            raise InputError(
                f"{self.source} has {plural(self.topology.nodes, 'node')}. "
                "Agents meet in pairs, so give a graph with at least two nodes and an edge."
            )
        if not self.topology.is_connected():
            sizes = self.component_sizes()
            listed = ", ".join(f"{size:,}" for size in sizes[:8]) + (", …" if sizes[8:] else "")
            raise InputError(
                f"{self.source} is disconnected: it has {len(sizes):,} components, of sizes "
                f"{listed}. Agents cannot count those they never hear of. Use "
                f"{option('largest_component', True)} to count the largest, or "
                f"{option('protocol', 'count-dynamic')} to count each."
            )


def simple_network(
    source: str,
    names: Sequence[Hashable],
    edges: ArrayLike,
    *,
    directed: bool = False,
    attributes: Mapping[str, Sequence[Any]] | None = None,
    notices: Sequence[str] = (),
    reading: Mapping[str, Any] | None = None,
) -> Network:
    """Reduce rows of positions in `names` to a simple graph, and say what that dropped."""
    ends = np.asarray(edges).reshape(-1, 2)
    check_size(source, len(names), len(ends))
    topology = Topology.from_edges(len(names), ends)
    loops = int(np.count_nonzero(ends[:, 0] == ends[:, 1]))
    repeats = len(ends) - loops - topology.edges
    reductions = ["ignored the direction of edges"] if directed else []
    if repeats:
        reductions.append(f"merged {plural(repeats, 'repeated or reversed edge')}")
    if loops:
        reductions.append(f"dropped {plural(loops, 'self-loop')}")
    if reductions:
        notices = (*notices, f"Reduced to a simple graph: {', '.join(reductions)}.")
    dropped = {"directed": directed, "repeated_edges": repeats, "self_loops": loops}
    reading = {**(reading or {}), **dropped}
    return Network(source, topology, names, attributes or {}, tuple(notices), reading)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def spelling_of(name: object) -> str:
    return canonical(str(name))


def canonical(name: str) -> str:
    """The name without the differences that nobody can see.

    macOS writes an accent as two characters, and text from the web has no-break spaces.
    """
    return unicodedata.normalize("NFC", name).replace("\xa0", " ")


def loose(name: str) -> str:
    """Also without those that are often slips, but may be meant: case, width, a final stop."""
    return unicodedata.normalize("NFKC", name).casefold().removesuffix(".")
