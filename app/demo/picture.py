"""The graph in characters: a cell for each agent, and edges in Braille dots."""

import numpy as np
from rich.text import Text

from headcount.demo.colours import CROSSING, FAINT, RED
from headcount.demo.frame import Frame, level_colour, output_colour
from headcount.view.captions import has_leader
from headcount.view.drawing import Drawing

#: A cell of the terminal, as (column, row). It holds two dots across and four down.
Cell = tuple[int, int]

_BRAILLE = 0x2800
_DOT_BITS = ((0x01, 0x02, 0x04, 0x40), (0x08, 0x10, 0x20, 0x80))
#: With fewer cells than this for each edge, the edges would fill the picture.
_CELLS_PER_EDGE = 4


class GraphPicture:
    def __init__(self, drawing: Drawing, width: int, height: int) -> None:
        self.size = width, height
        xs, ys = drawing.points.real, drawing.points.imag
        depth = max(float(ys.max()), 0.3)
        rows = (ys + (depth - ys.max()) / 2) / depth * (height - 1)
        cells = list(zip(map(round, xs * (width - 1)), map(round, rows), strict=True))
        self._cells: dict[int, Cell] = {}
        taken: set[Cell] = set()
        for agent, (x, y) in zip(drawing.agents, cells, strict=True):
            beside = ((x + dx, y) for dx in (0, 1, -1) if 0 <= x + dx < width)
            self._cells[agent] = next((it for it in beside if it not in taken), (x, y))
            taken.add(self._cells[agent])
        self._edges: dict[Cell, int] = {}
        #: The cells that each edge goes through.
        self._paths: dict[tuple[int, int], dict[Cell, int]] = {}
        if len(drawing.edges) * _CELLS_PER_EDGE <= width * height:
            for a, b in drawing.edges.tolist():
                ends = drawing.agents[a], drawing.agents[b]
                self._trace(*ends, self._edges)
                self._trace(*ends, self._paths.setdefault(ends, {}))

    def _trace(self, a: int, b: int, dots: dict[Cell, int]) -> None:
        start, end = (np.array(self._cells[agent]) * (2, 4) + (0.6, 1.6) for agent in (a, b))
        count = int(np.abs(end - start).max()) + 1
        for x, y in np.linspace(start, end, count).round().astype(int).tolist():
            cell = x // 2, y // 4
            dots[cell] = dots.get(cell, 0) | _DOT_BITS[x % 2][y % 4]

    def lines(self, frame: Frame) -> list[Text]:
        glyphs = {cell: (chr(_BRAILLE + dots), FAINT) for cell, dots in self._edges.items()}
        for (a, b), path in self._paths.items():
            if frame.hosts and frame.hosts.host_of[a] != frame.hosts.host_of[b]:
                glyphs |= {cell: (glyphs[cell][0], CROSSING) for cell in path}
        if frame.latest and self._cells.keys() >= set(pair := frame.latest[-1][1:3]):
            current: dict[Cell, int] = {}
            self._trace(*pair, current)
            glyphs |= {cell: (chr(_BRAILLE + dots), "bold") for cell, dots in current.items()}
        glyphs |= {cell: _glyph(frame, agent) for agent, cell in self._cells.items()}
        if has_leader(frame.plan):
            cell = self._cells[frame.plan.leader]
            glyphs[cell] = "★", _glyph(frame, frame.plan.leader)[1]
        width, height = self.size
        return [
            Text.assemble(*(glyphs.get((x, y), " ") for x in range(width))) for y in range(height)
        ]


def shows_levels(frame: Frame) -> bool:
    return frame.has_tokens and frame.phase in ("sampling", "spreading")


def _glyph(frame: Frame, agent: int) -> tuple[str, str]:
    mark, colour = _mark(frame, agent)
    if frame.hosts and (letter := frame.hosts.glyph(agent)):
        return letter, f"bold {colour if letter.isalpha() else RED}"
    return mark, colour


def _mark(frame: Frame, agent: int) -> tuple[str, str]:
    fields = frame.fields(agent)
    if frame.has_tokens and fields["log_red"] >= 0:
        return "◆", RED
    if shows_levels(frame):
        return "○" if fields["is_sampling"] else "●", level_colour(fields["bc_level"])
    return "●", output_colour(frame, agent)
