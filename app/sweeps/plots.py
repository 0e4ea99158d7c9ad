"""Steps against nodes on log-log axes: a panel for each family, and one for the single graphs."""

import math
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from headcount.extras import require
from headcount.plans.values import FilePath
from headcount.protocols.errors import InputError, RunError, option
from headcount.sweeps.panels import draw_panel
from headcount.sweeps.rows import Row
from headcount.sweeps.summary import gather

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")


def check_plot(path: object, out: object) -> None:
    """Before the trials, so that a slip of the pen does not cost them."""
    require("matplotlib", option("plot"))
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(
            f"{option('plot')} needs a file that ends in .png, .svg or .pdf, not {path!r}."
        )
    if not Path(path).parent.is_dir() or Path(path).is_dir():
        raise InputError(
            f"cannot write {path}. Give {option('plot')} a file in a folder that exists."
        )
    if isinstance(out, str | os.PathLike) and Path(out).resolve() == Path(path).resolve():
        raise InputError(
            f"{option('plot')} and {option('out')} are both {path}. Give each its own file."
        )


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
        axes = figure.add_subplot(down, across, place)
        draw_panel(axes, family, members, protocols)
    caption = "Medians and slopes, with 95% intervals."
    if any(cell.is_cut_short for cell in cells):
        caption += " Hollow: at the step limit, and not fitted."
    figure.supxlabel(caption, fontsize="small", color="0.35")
    return figure
