"""Steps against nodes on log-log axes: a panel for each family, and one for the single graphs."""

import math
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING

from headcount.protocols.errors import InputError, RunError
from headcount.runs.extras import require
from headcount.runs.options import FilePath
from headcount.sweeps.rows import Row
from headcount.sweeps.summary import Cell, gather, growth

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")

#: Okabe and Ito's colours, which readers with any colour vision can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osDvP*"
_MOST_TICKS = 6


def check_plot(path: object, out: object) -> None:
    """Before the trials, so that a slip of the pen does not cost them."""
    require("matplotlib", "--plot")
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"--plot needs a file that ends in .png, .svg or .pdf, not {path!r}.")
    if not Path(path).parent.is_dir() or Path(path).is_dir():
        raise InputError(f"cannot write {path}. Give --plot a file in a folder that exists.")
    if isinstance(out, str | os.PathLike) and Path(out).resolve() == Path(path).resolve():
        raise InputError(f"--plot and --out are both {path}. Give each its own file.")


def save_plot(rows: Sequence[Row], path: FilePath) -> None:
    try:
        draw(rows).savefig(path, dpi=130)
    except OSError as error:
        raise RunError(f"cannot write the plot {path}: {error.strerror}.") from error


def draw(rows: Sequence[Row]) -> "Figure":
    # Without pyplot, which would choose a backend for the whole process.
    from matplotlib.figure import Figure

    cells = gather(rows)
    protocols = list(dict.fromkeys(cell.protocol for cell in cells))
    panels = defaultdict(list)
    for cell in cells:
        panels["" if cell.size is None else cell.family].append(cell)
    across = min(len(panels), 2 if len(panels) == 4 else 3)
    down = math.ceil(len(panels) / across)
    figure = Figure(figsize=(max(6, 4.6 * across), 3.9 * down + 0.3), layout="constrained")
    for place, (family, members) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(down, across, place, xscale="log", yscale="log")
        shown = [cell for cell in members if cell.steps and cell.steps.value > 0]
        for style, protocol in enumerate(protocols):
            if own := [cell for cell in shown if cell.protocol == protocol]:
                _draw_series(axes, own, style)
        _label(axes, family, shown)
    caption = "Medians and slopes, with 95% intervals."
    if any(cell.is_cut_short for cell in cells):
        caption += " Hollow: at the step limit, and not fitted."
    figure.supxlabel(caption, fontsize="small", color="0.35")
    return figure


def _draw_series(axes: "Axes", cells: Sequence[Cell], style: int) -> None:
    colour, marker = _COLOURS[style % len(_COLOURS)], _MARKERS[style % len(_MARKERS)]
    nodes = [cell.typical("nodes") or 1 for cell in cells]
    for x, cell in zip(nodes, cells, strict=True):
        assert cell.steps
        value, low, high = cell.steps
        face = "white" if cell.is_cut_short else colour
        reach = [[value - low], [high - value]]
        axes.errorbar(x, value, reach, color=colour, marker=marker, ms=5, mfc=face, capsize=3)
    label = cells[0].protocol
    if law := growth(cells) if cells[0].size else None:
        fitted = [x for x, cell in zip(nodes, cells, strict=True) if not cell.is_cut_short]
        ends = min(fitted), max(fitted)
        axes.plot(ends, [law.at(x) for x in ends], color=colour, linewidth=1)
        label += ": slope {:.2f} ({:.2f}–{:.2f})".format(*law.slope)
    # A legend skips a label that starts with an underscore.
    axes.plot([], [], color=colour, marker=marker, ms=5, lw=1 if law else 0, label=f" {label}")


def _label(axes: "Axes", family: str, cells: Sequence[Cell]) -> None:
    axes.set_title(fill(family or "single graphs", 44), parse_math=False)
    axes.set(xlabel="nodes", ylabel="steps")
    axes.grid(color="0.9")
    if not cells:
        axes.set(xlim=(1, 10), ylim=(1, 10))
        axes.text(0.5, 0.5, "no trial took a step", ha="center", transform=axes.transAxes)
        return
    names = defaultdict(list)
    for cell in cells:
        names[cell.typical("nodes") or 1].append(Path(cell.graph).name)
    if not family:
        labels = [f"{', '.join(dict.fromkeys(it))} ({x:,})" for x, it in names.items()]
        axes.set_xticks(list(names), labels, rotation=30, ha="right", parse_math=False)
    elif len(names) <= _MOST_TICKS:
        axes.set_xticks(list(names), [f"{x:,}" for x in names])
    if not family or len(names) <= _MOST_TICKS:
        axes.set_xticks([], minor=True)
    for text in axes.legend(fontsize="small").get_texts():
        text.set_parse_math(False)
