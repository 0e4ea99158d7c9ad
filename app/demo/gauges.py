"""The agents side by side: their levels, their tokens and their outputs."""

import math

from rich.text import Text

from headcount.cli.terminal import one_line
from headcount.demo.colours import BLUE, QUIET, RED, level_colour, output_colour
from headcount.demo.moment import Moment, brief

_FORMULA = " = minted ÷ mine"
_EIGHTHS = " ▁▂▃▄▅▆▇█"
_LEVEL_DIGITS = "0123456789abcdefghijklmnopqrstuvwxyz"
#: The rows that levels and tokens need besides the bars, and the outputs' heading.
_FIXED_ROWS = 5


def gauges(moment: Moment, width: int, height: int) -> list[Text]:
    if not moment.has_tokens or height < _FIXED_ROWS + 2:
        return _outputs(moment, width, height - 1)
    outputs = _outputs(moment, width, (height - _FIXED_ROWS + 2) // 2)
    agents = _some(moment, width)
    columns = [moment.fields(agent) for agent in agents]
    columns = [it for it in columns for _ in range(min(3, width // len(agents)))]
    whose = "a column an agent" if len(agents) == moment.plan.agents else f"of {len(agents)} agents"
    return [
        _heading("levels", f"{whose}, ○ sampling"),
        Text.assemble(*map(_level, columns)),
        _heading("tokens", "reset at each new level"),
        *_bars(columns, min(8, height - 3 - len(outputs))),
        *outputs,
    ]


def _some(moment: Moment, room: int) -> list[int]:
    agents, shown = moment.plan.agents, min(moment.plan.agents, max(1, room))
    return [place * agents // shown for place in range(shown)]


def _heading(title: str, words: str) -> Text:
    return Text.assemble((title, "bold"), "  ", (words, QUIET))


def _level(fields: dict[str, int]) -> tuple[str, str]:
    if fields["is_sampling"]:
        return "○", QUIET
    level = fields["bc_level"]
    return _LEVEL_DIGITS[level % len(_LEVEL_DIGITS)], level_colour(level)


def _bars(columns: list[dict[str, int]], rows: int) -> list[Text]:
    """An even share is half of the height. A diamond on top stands for red tokens."""
    total = sum(it["blue"] for it in columns) or 1
    heights = [math.ceil(4 * rows * len(columns) * it["blue"] / total - 0.5) for it in columns]
    lines = []
    for row in reversed(range(rows)):
        line = Text()
        for fields, height in zip(columns, heights, strict=True):
            if row == rows - 1 and fields["log_red"] >= 0:
                line.append("◆", RED)
            else:
                eighths = max(height, fields["blue"] > 0) - 8 * row
                line.append(_EIGHTHS[min(8, max(0, eighths))], BLUE)
        lines.append(line)
    return lines


def _outputs(moment: Moment, width: int, rows: int) -> list[Text]:
    plan = moment.plan
    room = max(4, len(brief(plan.agents))) if plan.rules.protocol.counts else 7
    across = max(1, (width + 1) // (room + 1))
    cells = []
    for agent in _some(moment, across * rows):
        output = moment.outputs[agent]
        words = "?" if output is None else one_line(brief(output))
        if len(words) > room and isinstance(output, int) and 0 < output < 1e300:
            words = f"{output:.0e}".replace("+0", "").replace("+", "")
        cell = Text(words, output_colour(moment, agent))
        cell.truncate(room, overflow="ellipsis")
        cell.align("right", room)
        cells.append(cell)
    heading = Text.assemble(("outputs", "bold"), "  ", one_line(moment.output_range))
    if moment.has_tokens and len(heading) + len(_FORMULA) <= width:
        heading.append(_FORMULA, QUIET)
    starts = range(0, len(cells), across)
    return [heading, *(Text(" ").join(cells[at : at + across]) for at in starts)]
