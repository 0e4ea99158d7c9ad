"""A population at one step, packed, and the means to move it on."""

from collections.abc import Iterator, Mapping
from copy import copy
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from headcount.protocols.errors import RunError, TransitionError, explain, option
from headcount.protocols.rules import Rules
from headcount.protocols.survey import Figures, Survey, Surveyable
from headcount.scheduler.columns import Columns
from headcount.scheduler.compiled.exact import LEAST, MOST
from headcount.scheduler.compiled.kernels import advance_kernel, survey_kernel
from headcount.scheduler.compiled.packing import SMALL, Packing
from headcount.scheduler.engine import Interaction

S = TypeVar("S")

_NO_TRACE = np.empty(0, np.int64)
_MOST_PYTHON_STEPS = 256


class PackedStates(Columns[S], Surveyable[S]):
    def __init__(
        self, rules: Rules[S], columns: Mapping[str, NDArray[Any]], agents: int, step: int
    ) -> None:
        self.step = step
        self._rules = rules
        self._agents = agents
        self._figures: Any = None
        #: If it is not empty: for each field, the least and the greatest value that it has had.
        self.ranges = np.empty((0, 2), np.int64)
        self._pack(columns, _small_fields(columns).intersection(rules.protocol.small_fields))

    def _pack(self, columns: Mapping[str, NDArray[Any]], small: frozenset[str]) -> None:
        protocol = self._rules.protocol
        self._packing = Packing(self._rules.layout, small)
        self._advance = advance_kernel(self._packing, protocol.transition)
        self._survey = protocol.survey and survey_kernel(self._packing, protocol.survey)
        self._words = self._packing.pack(columns, self._agents)

    def copy(self) -> Self:
        twin = copy(self)
        twin._words, twin.ranges = self._words.copy(), self.ranges.copy()
        return twin

    def select(self, agents: NDArray[np.intp]) -> Self:
        part = copy(self)
        part._words, part._agents, part._figures = self._words[agents], len(agents), None
        return part

    def become(self, other: Self) -> None:
        """Take over the other's contents. It must not be used again."""
        vars(self).update(vars(other))

    def __len__(self) -> int:
        return self._agents

    def _states(self, agents: slice) -> list[S]:
        return [self._packing.unpack(*row) for row in self._words[agents].tolist()]

    def columns(self) -> dict[str, NDArray[Any]]:
        return self._packing.columns(self._words)

    def surveyed(self, survey: Survey[S, Figures]) -> Figures:
        if not self._survey or survey is not self._rules.protocol.survey:
            return survey.take(self)
        if self._figures is None:
            self._figures = self._survey(self._words.reshape(-1)) or survey.take(self)
        figures: Figures = self._figures
        return figures

    def meet(self, ends: NDArray[np.int32]) -> None:
        """Let each two of these agents meet, or only the first ones if many need Python.

        After an error, `step` is the last good one.
        """
        for _ in range(_MOST_PYTHON_STEPS):
            if not len(ends := ends[2 * self._run_kernel(ends, _NO_TRACE) :]):
                break
            self._meet_in_python(*ends[:2].tolist())
            ends = ends[2:]

    def meet_and_record(self, ends: NDArray[np.int32], forced: bool) -> Iterator[Interaction[S]]:
        """Let each two of these agents meet, as the interactions are read."""
        while len(ends):
            first, unpack = self.step + 1, self._packing.unpack
            trace = np.empty((len(ends), self._packing.width), np.int64)
            rows = dict(zip(ends.tolist(), self._words[ends].tolist(), strict=True))
            known = {agent: unpack(*row) for agent, row in rows.items()}
            done = 2 * self._run_kernel(ends, trace.reshape(-1))
            agents = iter(ends[:done].tolist())
            reports = (unpack(*row) for row in trace[:done].tolist())
            meetings = zip(agents, agents, reports, reports, strict=True)
            for step, (a, b, next_u, next_v) in enumerate(meetings, first):
                yield Interaction(step, a, b, known[a], known[b], next_u, next_v, None, forced)
                known[a], known[b] = next_u, next_v
            if done < len(ends):
                yield self._meet_in_python(*ends[done : done + 2].tolist())._replace(forced=forced)
            ends = ends[done + 2 :]

    def _run_kernel(self, ends: NDArray[np.int32], trace: NDArray[np.int64]) -> int:
        steps = self._advance(self._words.reshape(-1), ends, self.ranges.reshape(-1), trace)
        self.step, self._figures = self.step + steps, None
        return steps

    def _meet_in_python(self, a: int, b: int) -> Interaction[S]:
        """The step that the kernel gave up on: it raises, or needs longer integers."""
        step, u, v = self.step + 1, self[a], self[b]
        try:
            after = self._rules.transition(u, v)
        except Exception as error:
            raise TransitionError(step, u, v, explain(error)) from error
        self.put(step, {a: after[0], b: after[1]})
        self.step = step
        return Interaction(step, a, b, u, v, *after)

    def put(self, step: int, states: Mapping[int, S]) -> None:
        """Give these agents these states, at this step. An agent may be new."""
        flats = [self._rules.layout.flatten(state) for state in states.values()]
        for name, value in (item for flat in flats for item in flat.items()):
            if not LEAST <= value <= MOST:
                raise RunError(
                    f"at step {step:,}, the field {name!r} becomes {value:,}, which does not fit "
                    f"in the compiled engine's 64 bits. Use {option('engine', 'actors')}, whose "
                    "integers have no limit."
                )
        columns = {name: np.array([flat[name] for flat in flats], np.int64) for name in flats[0]}
        if len(self.ranges):
            self.ranges = np.sort(np.hstack((self.ranges, extremes(columns))))[:, [0, -1]].copy()
        if (small := self._packing.small & _small_fields(columns)) != self._packing.small:
            self._pack(self.columns(), small)
        words = self._packing.pack(columns, len(flats))
        if max(states) >= self._agents:
            # With room for more, so that a join does not copy everyone each time.
            self._words = np.concatenate((self._words, words[[0] * (1 + self._agents // 8)]))
            self._agents = len(self._words)
        self._words[list(states)], self._figures = words, None


def extremes(columns: Mapping[str, NDArray[Any]]) -> NDArray[np.int64]:
    return np.array([(it.min(), it.max()) for it in columns.values()], np.int64).reshape(-1, 2)


def _small_fields(columns: Mapping[str, NDArray[Any]]) -> frozenset[str]:
    bounds = zip(columns, extremes(columns).tolist(), strict=True)
    return frozenset(name for name, (least, most) in bounds if least in SMALL and most in SMALL)
