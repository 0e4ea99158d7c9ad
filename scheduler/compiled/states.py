"""A population at one step, packed, and the means to move it on."""

import time
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from functools import cache
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from headcount.protocols.errors import RunError, TransitionError, explain, option
from headcount.protocols.rules import Rules
from headcount.protocols.survey import Figures, Survey, Surveyable
from headcount.scheduler.columns import Columns
from headcount.scheduler.compiled.kernels import advance_kernel, survey_kernel
from headcount.scheduler.compiled.known import LEAST, MOST
from headcount.scheduler.compiled.packing import SMALL, Packing
from headcount.scheduler.compiled.sampling import STEPS_IN_A_SAMPLE, Sampler
from headcount.scheduler.engine import Interaction

S = TypeVar("S")

_NO_TRACE = np.empty(0, np.int64)
_MOST_PYTHON_STEPS = 256
_SAMPLED_ENDS = np.arange(2 * STEPS_IN_A_SAMPLE, dtype=np.int32)


class PackedStates(Columns[S], Surveyable[S]):
    def __init__(
        self,
        rules: Rules[S],
        columns: Mapping[str, NDArray[Any]],
        agents: int,
        step: int,
        notify: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.step = step
        self._notify = cache(notify)
        self._sampler = Sampler(rules)
        self._purity = rules.purity_check()
        #: How many steps Python takes when the kernel next gives up, and the notice for that.
        self._python_steps = 1
        self._notice: str | None = None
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
            compiled, notice = self._survey(self._words.reshape(-1))
            self._figures = survey.take(self) if compiled is None else compiled
            if notice:
                self._notify(notice)
        figures: Figures = self._figures
        return figures

    def meet(self, ends: NDArray[np.int32]) -> None:
        """Let each two of these agents meet, or only the first ones if many need Python.

        After an error, `step` is the last good one.
        """
        in_python = 0
        while len(ends) and in_python < _MOST_PYTHON_STEPS:
            ends = ends[2 * self._run_kernel(ends, _NO_TRACE) :]
            for a, b in ends[: 2 * self._python_steps].reshape(-1, 2).tolist():
                self._meet_in_python(a, b)
            ends, in_python = ends[2 * self._python_steps :], in_python + self._python_steps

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
            for a, b in ends[done:][: 2 * self._python_steps].reshape(-1, 2).tolist():
                yield self._meet_in_python(a, b)._replace(forced=forced)
            ends = ends[done + 2 * self._python_steps :]

    def _run_kernel(self, ends: NDArray[np.int32], trace: NDArray[np.int64]) -> int:
        if self._sampler.is_due(self.step):
            self._take_sample(ends[: len(_SAMPLED_ENDS)].tolist())
        words, ranges = self._words.reshape(-1), self.ranges.reshape(-1)
        steps, self._notice = self._advance(words, ends, ranges, trace)
        self.step, self._figures = self.step + steps, None
        # Giving up takes time, and leaks any list in use, so a kernel that keeps doing it rests.
        is_futile = self._notice and steps < 4
        self._python_steps = min(2 * self._python_steps, _MOST_PYTHON_STEPS) if is_futile else 1
        return steps

    def _take_sample(self, ends: list[int]) -> None:
        """Take these next steps on a copy of their agents, and have Python check the results."""
        started, unpack = time.perf_counter(), self._packing.unpack
        while len(set(ends)) < len(ends):
            del ends[-2:]
        rows = self._words[ends]
        before = [unpack(*row) for row in rows.tolist()]
        if self._survey and (figures := self._survey(rows[:2].reshape(-1))[0]):
            self._sampler.check_survey(self.step, before[:2], figures)
        steps, _ = self._advance(rows.reshape(-1), _SAMPLED_ENDS[: len(ends)], _NO_TRACE, _NO_TRACE)
        after = [unpack(*row) for row in rows.tolist()]
        for at in range(steps):
            u, v = before[2 * at : 2 * at + 2]
            self._sampler.check_step(self.step + 1 + at, u, v, (after[2 * at], after[2 * at + 1]))
        self._sampler.pause(self.step, started)

    def _meet_in_python(self, a: int, b: int) -> Interaction[S]:
        step, unpack = self.step + 1, self._packing.unpack
        u, v = unpack(*self._words[a].tolist()), unpack(*self._words[b].tolist())
        try:
            after = self._rules.transition(u, v)
        except Exception as error:
            raise TransitionError(step, u, v, explain(error)) from error
        if self._purity and self._purity.share_of(1):
            self._purity.check(u, v, after)
        self.put(step, {a: after[0], b: after[1]})
        self.step = step
        if self._notice:
            self._notify(self._notice)
        return Interaction(step, a, b, u, v, *after)

    def put(self, step: int, states: Mapping[int, S]) -> None:
        """Give these agents these states, at this step. An agent may be new."""
        flats = [self._rules.layout.flatten(state) for state in states.values()]
        rows: list[Any] = [self._packing.row(flat) for flat in flats]
        if None in rows:
            self._make_room(step, flats)
            rows = [self._packing.row(flat) for flat in flats]
        for values in (list(flat.values()) for flat in flats if len(self.ranges)):
            np.minimum(self.ranges[:, 0], values, out=self.ranges[:, 0])
            np.maximum(self.ranges[:, 1], values, out=self.ranges[:, 1])
        if max(states) >= self._agents:
            # With room for more, so that a join does not copy everyone each time.
            spare = np.array(rows[:1] * (1 + self._agents // 8), np.int64)
            self._words = np.concatenate((self._words, spare))
            self._agents = len(self._words)
        for agent, row in zip(states, rows, strict=True):
            self._words[agent] = row
        self._figures = None

    def _make_room(self, step: int, flats: list[dict[str, int]]) -> None:
        """Give 64 bits to each small field that has outgrown its byte."""
        small = set(self._packing.small)
        for name, value in (item for flat in flats for item in flat.items()):
            if not LEAST <= value <= MOST:
                bits = value.bit_length()
                shown = f"{value:,}" if bits < 200 else f"a number of {bits:,} bits"
                raise RunError(
                    f"at step {step:,}, the field {name!r} becomes {shown}, which does not fit "
                    f"in the compiled engine's 64 bits. Use {option('engine', 'actors')}, whose "
                    "integers have no limit."
                )
            if value not in SMALL:
                small.discard(name)
        self._pack(self.columns(), frozenset(small))


def extremes(columns: Mapping[str, NDArray[Any]]) -> NDArray[np.int64]:
    return np.array([(it.min(), it.max()) for it in columns.values()], np.int64).reshape(-1, 2)


def _small_fields(columns: Mapping[str, NDArray[Any]]) -> frozenset[str]:
    bounds = zip(columns, extremes(columns).tolist(), strict=True)
    return frozenset(name for name, (least, most) in bounds if least in SMALL and most in SMALL)
