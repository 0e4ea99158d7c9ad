"""Lays a frame out on a terminal of any size."""

import os
import re
from itertools import zip_longest
from typing import Any

from rich.text import Text

from headcount.demo.colours import EXACT, HIGH, LOW, QUIET, RED
from headcount.demo.frame import Frame
from headcount.demo.gauges import gauges
from headcount.demo.picture import GraphPicture, shows_levels
from headcount.logs.wording import describe_sides, sentence
from headcount.plans.plan import Plan
from headcount.scheduler.engine import Interaction
from headcount.terminal import one_line
from headcount.view.captions import explain_phase, has_leader
from headcount.view.drawing import draw_graph

MOST_DRAWN = 150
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
        self._drawing = draw_graph(plan.network.topology, [plan.leader], MOST_DRAWN)
        self._picture: GraphPicture | None = None
        self._phases: list[str] = []

    def draw(self, frame: Frame, width: int, height: int) -> Text:
        """No line is wider than `width`, and there are at most `height` of them."""
        width = min(width, MOST_WIDTH)
        head = self._head(frame, width)
        listed = max(0, min(8, height // 4 - 2)) if frame.latest else 0
        if frame.hosts:
            head[-1:] = [*frame.hosts.lines(max(4, height // 5)), Text()]
            listed //= 2
        rows = min(MOST_BODY_ROWS, height - len(head) - (listed and listed + 1))
        lines = [*head, *self._body(frame, width, rows)]
        if listed:
            lines += [Text(), *map(self._describe, frame.latest[-listed:])]
        for line in lines:
            line.truncate(width, overflow="ellipsis")
        return Text("\n", no_wrap=True).join(lines[: max(1, height)])

    def _head(self, frame: Frame, width: int) -> list[Text]:
        plan = self._plan
        if frame.phase not in self._phases[-1:]:
            self._phases = [*self._phases[-4:], frame.phase]
        facts = f" · {plan.agents:,} anonymous agents · seed {plan.seed}"
        top = Text.assemble((title(plan), "bold"), (facts, QUIET))
        step = f" step {frame.step:,}"
        top.truncate(max(1, width - len(step)), overflow="ellipsis", pad=True)
        past = "".join(f"{one_line(phase)} → " for phase in self._phases[:-1])
        style = f"bold reverse {EXACT}" if frame.phase == "stable" else "bold reverse"
        now = f" {one_line(frame.phase)} "
        news = f"  {_news(frame)}"
        return [
            top + step,
            Text.assemble(
                (past if len(past + now + news) <= width else "", QUIET), (now, style), news
            ),
            Text(one_line(explain_phase(plan.rules, frame.phase))),
            Text(),
        ]

    def _body(self, frame: Frame, width: int, rows: int) -> list[Text]:
        if width < LEAST_WIDTH_FOR_GRAPH or rows < 8:
            panel = gauges(frame, width, rows)
            return panel + [Text()] * (rows - len(panel))
        gauge_width = max(39, 2 * width // 5)
        size = width - gauge_width - 3, rows - 1
        if self._picture is None or self._picture.size != size:
            self._picture = GraphPicture(self._drawing, *size)
        key = self._key(frame)
        key.truncate(size[0], overflow="ellipsis", pad=True)
        picture, panel = [*self._picture.lines(frame), key], gauges(frame, gauge_width, rows)
        return [
            left + "   " + right for left, right in zip_longest(picture, panel, fillvalue=Text())
        ]

    def _key(self, frame: Frame) -> Text:
        key = Text(style=QUIET)
        if len(self._drawing.agents) < self._plan.agents:
            key.append(f"{len(self._drawing.agents)} agents: ")
        elif has_leader(self._plan):
            key.append("★ leader  ")
        if frame.hosts:
            key.append("A host  ")
        elif frame.has_tokens and frame.phase not in ("balancing", "stable"):
            key += Text.assemble(("◆", RED), " red  ")
        if shows_levels(frame) or not self._plan.rules.protocol.counts:
            return key + f"coloured by {'level' if shows_levels(frame) else 'output'}"
        for colour, words in ((LOW, "low"), (EXACT, "exact"), (HIGH, "high")):
            key += Text.assemble(("●", colour), f" {words} ")
        key.rstrip()
        return key

    def _describe(self, interaction: Interaction[Any]) -> Text:
        first, second = (
            _LONG_NUMBER.sub(_shortened, it) for it in describe_sides(self._plan.rules, interaction)
        )
        words = sentence(self._plan.network.names, interaction, (first, second))
        return Text.assemble((f"{interaction.step:>5,}  ", QUIET), one_line(words))


def _news(frame: Frame) -> str:
    """The phases overlap: the level spreads, and tokens with it, while a few still sample."""
    agents = frame.plan.agents
    if shows_levels(frame):
        levels = [frame.fields(agent)["bc_level"] for agent in range(agents)]
        top = max(levels)
        return f"level {top} has reached {levels.count(top):,} of {agents:,}" if top > 1 else ""
    if frame.plan.rules.protocol.counts:
        return f"{frame.outputs.count(agents):,} of {agents:,} are exact"
    return ""


def _shortened(number: re.Match[str]) -> str:
    """Such as 247M, for a line that is gone in a moment. The log has every digit."""
    head, *groups = number[0].split(",")
    if len(groups) > 4:
        return f"{head[0]}.{(head + groups[0])[1:3]}e{len(head) + 3 * len(groups) - 1}"
    return f"{head}.{groups[0]}"[:4].rstrip(".") + "MBT"[len(groups) - 2]
