"""Everything that decides a sweep's rows, checked before any trial starts."""

import json
import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from hashlib import sha256
from typing import Any, NamedTuple, Unpack

from headcount.extras import require_numba
from headcount.graphs.limits import check_memory
from headcount.graphs.loading import FileOptions
from headcount.plans import user_code
from headcount.plans.importing import load_to_run
from headcount.plans.schedules import check_churn
from headcount.plans.values import whole_number
from headcount.protocols.errors import InputError, option, suggest
from headcount.protocols.registry import is_built_in
from headcount.protocols.rules import Rules
from headcount.runs.config import check_engine
from headcount.sweeps.graphs import SweepGraph, load_graphs
from headcount.sweeps.rows import one_line
from headcount.sweeps.trials import Trial, TrialRunner

#: Spreadsheets round a number with more digits when they save it.
SEEDS = 10**11

_BYTES_PER_ROW = 3000


class Identity(NamedTuple):
    """Digests that tell sweeps apart. They leave out the number of trials, which may grow."""

    graphs: str
    protocols: str
    settings: str


@dataclass(frozen=True)
class Design:
    graphs: list[SweepGraph]
    protocols: list[str]
    repeats: int
    seed: int
    runner: TrialRunner
    identity: Identity

    def trials(self) -> Iterator[Trial]:
        for graph in self.graphs:
            for protocol in self.protocols:
                # Counting on from a drawn seed keeps the trials of one cell from sharing theirs.
                start = int(_digest(self.seed, graph.name, protocol), 16)
                for number in range(1, self.repeats + 1):
                    name, seed = graph.name_in(number), (start + number) % SEEDS
                    yield Trial(name, protocol, number, seed, graph.family, graph.size)


def make_design(
    graphs: object,
    *,
    protocols: object,
    sizes: object,
    trials: object,
    seed: object,
    max_steps: object,
    engine: str | None,
    largest_component: bool,
    churn: object = None,
    churn_every: object = None,
    **options: Unpack[FileOptions],
) -> Design:
    for keyword in options.keys() - FileOptions.__optional_keys__:
        known = ["protocols", "sizes", "trials", "workers", *FileOptions.__optional_keys__]
        raise InputError(f"there is no keyword {keyword!r}. {suggest(keyword, known)}")
    repeats = whole_number("the number of trials", trials, 1)
    seed = whole_number("the seed", seed, -math.inf)
    limit = None if max_steps is None else whole_number("the step limit", max_steps)
    changes = check_churn({"churn": churn, "churn_every": churn_every})
    if engine is not None:
        check_engine(engine)
    if engine == "compiled":
        require_numba()
    fingerprints, packed = _load_protocols(_listed("protocol", protocols), limit)
    lengths = [whole_number("a size", size, 1) for size in _listed("size", sizes, least=0)]
    _refuse_repeats("size", lengths)
    loaded = load_graphs(_listed("graph", graphs), lengths, largest_component, options)
    _refuse_repeats("graph", [graph.name for graph in loaded], " In Python, set its name.")
    count = len(loaded) * len(fingerprints) * repeats
    check_memory(f"a sweep of {count:,} trials", count * _BYTES_PER_ROW, "Ask for fewer.")
    if any(it.name_in(1) != it.name for it in loaded):
        for number in range(1, repeats + 1):
            _refuse_repeats("graph", [it.name_in(number) for it in loaded])
    topologies = {it.name: it.topology for it in loaded if it.topology}
    identity = Identity(
        _digest(sorted((it.name, it.family, it.fingerprint) for it in loaded))[:8],
        _digest(sorted(fingerprints.items()))[:8],
        _digest(seed, limit, *changes or ())[:8],
    )
    runner = TrialRunner(topologies, packed, largest_component, limit, engine, changes)
    return Design(loaded, list(fingerprints), repeats, seed, runner, identity)


def _load_protocols(
    given: list[Any], max_steps: int | None
) -> tuple[dict[str, str], dict[str, bytes]]:
    protocols = [load_to_run(it) for it in given]
    names = [one_line(it if isinstance(it, str) else it.name) for it in given]
    _refuse_repeats("protocol", names, " In Python, give each Protocol a name of its own.")
    fingerprints, packed = dict.fromkeys(names, "built in"), {}
    for name, protocol in zip(names, protocols, strict=True):
        Rules(protocol, None).first_states(2, 0)
        if protocol.stable is None and max_steps is None:
            raise InputError(
                f"{name} has no stability condition, so its trials would never end. "
                f"Give {option('max_steps')}."
            )
        if not is_built_in(protocol):
            fingerprints[name] = user_code.fingerprint(protocol)
            packed[name] = user_code.pack(name, protocol)
    return fingerprints, packed


def _listed(noun: str, given: Any, least: int = 1) -> list[Any]:
    """One thing may stand for a list of one. Strings and networkx graphs only look like lists."""
    is_one = isinstance(given, str | os.PathLike) or hasattr(given, "adjacency")
    items = [given] if is_one or not isinstance(given, Iterable) else list(given)
    if len(items) < least:
        raise InputError(f"a sweep needs at least one {noun}.")
    return items


def _refuse_repeats(noun: str, items: Iterable[object], cure: str = "") -> None:
    for item, count in Counter(items).items():
        if count > 1:
            raise InputError(f"the {noun} {item} is given twice. Give it once.{cure}")


def _digest(*facts: object) -> str:
    return sha256(json.dumps(facts).encode()).hexdigest()
