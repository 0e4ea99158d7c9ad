"""The graph in characters: a cell for each agent, and edges in Braille dots."""

import numpy as np
from rich.text import Text

from headcount.demo.colours import FAINT, RED, level_colour, output_colour
from headcount.demo.moment import Moment
from headcount.view.scene import Scene
from headcount.view.story import has_leader

#: A cell of the terminal, as (column, row). It holds two dots across and four down.
Cell = tuple[int, int]

_BRAILLE = 0x2800
_DOT_BITS = ((0x01, 0x02, 0x04, 0x40), (0x08, 0x10, 0x20, 0x80))
#: With fewer cells than this for each edge, the edges would fill the picture.
_CELLS_PER_EDGE = 4


class Sketch:
    def __init__(self, scene: Scene, width: int, height: int) -> None:
        self.size = width, height
        xs, ys = scene.points.real, scene.points.imag
        depth = max(float(ys.max()), 0.3)
        rows = (ys + (depth - ys.max()) / 2) / depth * (height - 1)
        cells = list(zip(map(round, xs * (width - 1)), map(round, rows), strict=True))
        self._cells: dict[int, Cell] = {}
        taken: set[Cell] = set()
        for agent, (x, y) in zip(scene.agents, cells, strict=True):
            beside = ((x + dx, y) for dx in (0, 1, -1) if 0 <= x + dx < width)
            self._cells[agent] = next((it for it in beside if it not in taken), (x, y))
            taken.add(self._cells[agent])
        self._edges: dict[Cell, int] = {}
        if len(scene.edges) * _CELLS_PER_EDGE <= width * height:
            for a, b in scene.edges.tolist():
                self._trace(scene.agents[a], scene.agents[b], self._edges)

    def _trace(self, a: int, b: int, dots: dict[Cell, int]) -> None:
        start, end = (np.array(self._cells[agent]) * (2, 4) + (0.6, 1.6) for agent in (a, b))
        count = int(np.abs(end - start).max()) + 1
        for x, y in np.linspace(start, end, count).round().astype(int).tolist():
            cell = x // 2, y // 4
            dots[cell] = dots.get(cell, 0) | _DOT_BITS[x % 2][y % 4]

    def lines(self, moment: Moment) -> list[Text]:
        glyphs = {cell: (chr(_BRAILLE + dots), FAINT) for cell, dots in self._edges.items()}
        if moment.latest and self._cells.keys() >= set(pair := moment.latest[-1][1:3]):
            current: dict[Cell, int] = {}
            self._trace(*pair, current)
            glyphs |= {cell: (chr(_BRAILLE + dots), "bold") for cell, dots in current.items()}
        glyphs |= {cell: _glyph(moment, agent) for agent, cell in self._cells.items()}
        if has_leader(moment.plan):
            cell = self._cells[moment.plan.leader]
            glyphs[cell] = "★", _glyph(moment, moment.plan.leader)[1]
        width, height = self.size
        return [
            Text.assemble(*(glyphs.get((x, y), " ") for x in range(width))) for y in range(height)
        ]


def shows_levels(moment: Moment) -> bool:
    return moment.has_tokens and moment.phase in ("sampling", "spreading")


def _glyph(moment: Moment, agent: int) -> tuple[str, str]:
    fields = moment.fields(agent)
    if moment.has_tokens and fields["log_red"] >= 0:
        return "◆", RED
    if shows_levels(moment):
        return "○" if fields["is_sampling"] else "●", level_colour(fields["bc_level"])
    return "●", output_colour(moment, agent)
