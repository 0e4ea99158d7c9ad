"""Lays a moment out on a terminal of any size."""

import os
import re
from itertools import zip_longest
from typing import Any

from rich.text import Text

from headcount.cli.terminal import one_line
from headcount.demo.colours import EXACT, HIGH, LOW, QUIET, RED
from headcount.demo.gauges import gauges
from headcount.demo.moment import Moment
from headcount.demo.sketch import Sketch, shows_levels
from headcount.logs.telling import sentence, tell_sides
from headcount.runs.plan import Plan
from headcount.scheduler.engine import Interaction
from headcount.view.scene import set_scene
from headcount.view.story import explain_phase, has_leader

MOST_SKETCHED = 150
#: A narrower terminal gets no graph.
LEAST_WIDTH_FOR_GRAPH = 70
MOST_WIDTH, MOST_BODY_ROWS = 140, 26

_LONG_NUMBER = re.compile(r"\b\d{1,3}(,\d{3}){2,}\b")


def title(plan: Plan) -> str:
    protocol, graph = map(os.path.basename, (plan.protocol, plan.network.source))
    return one_line(f"{protocol} on {graph}")


class Screen:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._scene = set_scene(plan.network.topology, [plan.leader], MOST_SKETCHED)
        self._sketch: Sketch | None = None
        self._phases: list[str] = []

    def draw(self, moment: Moment, width: int, height: int) -> Text:
        """No line is wider than `width`, and there are at most `height` of them."""
        width = min(width, MOST_WIDTH)
        head = self._head(moment, width)
        told = max(0, min(8, height // 4 - 2)) if moment.latest else 0
        rows = min(MOST_BODY_ROWS, height - len(head) - (told and told + 1))
        lines = [*head, *self._body(moment, width, rows)]
        if told:
            lines += [Text(), *map(self._tell, moment.latest[-told:])]
        for line in lines:
            line.truncate(width, overflow="ellipsis")
        return Text("\n", no_wrap=True).join(lines[: max(1, height)])

    def _head(self, moment: Moment, width: int) -> list[Text]:
        plan = self._plan
        if moment.phase not in self._phases[-1:]:
            self._phases = [*self._phases[-4:], moment.phase]
        facts = f" · {plan.agents:,} anonymous agents · seed {plan.seed}"
        top = Text.assemble((title(plan), "bold"), (facts, QUIET))
        step = f" step {moment.step:,}"
        top.truncate(max(1, width - len(step)), overflow="ellipsis", pad=True)
        past = "".join(f"{one_line(phase)} → " for phase in self._phases[:-1])
        style = f"bold reverse {EXACT}" if moment.phase == "stable" else "bold reverse"
        now = f" {one_line(moment.phase)} "
        news = f"  {_news(moment)}"
        return [
            top + step,
            Text.assemble(
                (past if len(past + now + news) <= width else "", QUIET), (now, style), news
            ),
            Text(one_line(explain_phase(plan.rules, moment.phase))),
            Text(),
        ]

    def _body(self, moment: Moment, width: int, rows: int) -> list[Text]:
        if width < LEAST_WIDTH_FOR_GRAPH or rows < 8:
            panel = gauges(moment, width, rows)
            return panel + [Text()] * (rows - len(panel))
        gauge_width = max(39, 2 * width // 5)
        size = width - gauge_width - 3, rows - 1
        if self._sketch is None or self._sketch.size != size:
            self._sketch = Sketch(self._scene, *size)
        key = self._key(moment)
        key.truncate(size[0], overflow="ellipsis", pad=True)
        picture, panel = [*self._sketch.lines(moment), key], gauges(moment, gauge_width, rows)
        return [
            left + "   " + right for left, right in zip_longest(picture, panel, fillvalue=Text())
        ]

    def _key(self, moment: Moment) -> Text:
        key = Text(style=QUIET)
        if len(self._scene.agents) < self._plan.agents:
            key.append(f"{len(self._scene.agents)} agents: ")
        elif has_leader(self._plan):
            key.append("★ leader  ")
        if moment.has_tokens and moment.phase not in ("balancing", "stable"):
            key += Text.assemble(("◆", RED), " red  ")
        if shows_levels(moment) or not self._plan.rules.protocol.counts:
            return key + f"coloured by {'level' if shows_levels(moment) else 'output'}"
        for colour, words in ((LOW, "low"), (EXACT, "exact"), (HIGH, "high")):
            key += Text.assemble(("●", colour), f" {words} ")
        key.rstrip()
        return key

    def _tell(self, told: Interaction[Any]) -> Text:
        first, second = (
            _LONG_NUMBER.sub(_shortened, it) for it in tell_sides(self._plan.rules, told)
        )
        words = sentence(self._plan.network.names, told, (first, second))
        return Text.assemble((f"{told.step:>5,}  ", QUIET), one_line(words))


def _news(moment: Moment) -> str:
    """The phases overlap: the level spreads, and tokens with it, while a few still sample."""
    agents = moment.plan.agents
    if shows_levels(moment):
        levels = [moment.fields(agent)["bc_level"] for agent in range(agents)]
        top = max(levels)
        return f"level {top} has reached {levels.count(top):,} of {agents:,}" if top > 1 else ""
    if moment.plan.rules.protocol.counts:
        return f"{moment.outputs.count(agents):,} of {agents:,} are exact"
    return ""


def _shortened(number: re.Match[str]) -> str:
    """Such as 247M, for a line that is gone in a moment. The log has every digit."""
    head, *groups = number[0].split(",")
    if len(groups) > 4:
        return f"{head[0]}.{(head + groups[0])[1:3]}e{len(head) + 3 * len(groups) - 1}"
    return f"{head}.{groups[0]}"[:4].rstrip(".") + "MBT"[len(groups) - 2]
