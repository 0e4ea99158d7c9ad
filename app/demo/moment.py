"""What there is to see of a run at one step."""

from collections import deque
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from headcount.demo.pace import phase_of
from headcount.logs.telling import spell
from headcount.runs.driver import Run
from headcount.scheduler.engine import Interaction, Listener
from headcount.view.story import has_tokens

LATEST = 12


class Recent(Listener[Any]):
    def __init__(self) -> None:
        self.interactions: deque[Interaction[Any]] = deque(maxlen=LATEST)

    def hear(self, interactions: Sequence[Interaction[Any]]) -> None:
        self.interactions.extend(interactions[-LATEST:])


class Moment:
    def __init__(self, run: Run, latest: Iterable[Interaction[Any]] = ()) -> None:
        self.plan = run.plan
        self.step = run.engine.step
        self.phase = phase_of(run)
        self.latest = list(latest)
        self.has_tokens = has_tokens(run.plan.rules)
        self._states = run.engine.frozen_states()
        self.outputs = [run.plan.rules.output(state) for state in self._states]

    def fields(self, agent: int) -> dict[str, int]:
        return self.plan.rules.layout.flatten(self._states[agent])

    @cached_property
    def output_range(self) -> str:
        given = {output for output in self.outputs if output is not None}
        ordered = sorted(given, key=lambda output: (isinstance(output, str), output))
        return " to ".join(map(brief, dict.fromkeys(ordered[:1] + ordered[-1:]))) or "none yet"


def brief(output: object) -> str:
    if not isinstance(output, int | float) or abs(output) < 1e7:
        return f"{output:.6g}" if isinstance(output, float) else spell(output)
    return f"{output:.0e}".replace("+0", "").replace("+", "") if abs(output) < 1e300 else "vast"
