"""The two ways to show a run: live on a terminal, or as plain lines at full speed."""

import textwrap
from contextlib import ExitStack

import trio
from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live

from headcount.demo.frame import Frame, Recent
from headcount.demo.pace import Pace, advance, stride
from headcount.demo.screen import Screen, title
from headcount.runs.run import Run
from headcount.terminal import one_line, say
from headcount.view.captions import explain_phase, introduction

#: Seconds between pictures.
TICK = 0.08
#: Seconds of steps between pictures, when the run cannot keep up with its pace.
LONGEST_TICK = 0.3
#: The rows that the closing words need under the last picture.
CLOSING_ROWS = 7


class _Fitted:
    """Asks for the terminal's size as it is drawn, so it follows a resize."""

    def __init__(self, screen: Screen, frame: Frame) -> None:
        self._screen = screen
        self._frame = frame

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        yield self._screen.draw(self._frame, options.max_width, options.size.height)


async def show_live(run: Run, pace: Pace, console: Console) -> None:
    screen, recent = Screen(run.plan), Recent()
    run.engine.listeners.append(recent)
    with Live(console=console, screen=True, auto_refresh=False) as live, ExitStack() as stack:
        # After a resize, tmux would spill a picture that is still up into the scrollback.
        stack.callback(live.update, "", refresh=True)
        started, is_over = trio.current_time(), False
        while not is_over:
            now = trio.current_time()
            live.update(_Fitted(screen, Frame(run, recent.interactions)), refresh=True)
            await trio.sleep_until(now + TICK)
            due = pace.step_at(trio.current_time() - started)
            is_over = await _catch_up(run, due)
    # The live screen is gone now, so leave the last picture in the scrollback.
    height = max(4, console.height - CLOSING_ROWS)
    console.print(screen.draw(Frame(run), console.width, height))


async def _catch_up(run: Run, due: int) -> bool:
    deadline = trio.current_time() + LONGEST_TICK
    while not await advance(run, min(due, run.engine.step + 4096)):
        if run.engine.step >= due or trio.current_time() > deadline:
            return False
    return True


async def show_lines(run: Run) -> None:
    """A line for each phase, and one for the outputs each time the steps have doubled."""
    plan, is_over = run.plan, False
    say(f"{title(plan)}, seed {plan.seed}")
    say(textwrap.fill(introduction(plan.rules, plan.agents), 80))
    told_phase, told_step = None, 0
    while True:
        frame = Frame(run)
        if frame.phase != told_phase:
            say()
            say(one_line(f"{frame.phase}: {explain_phase(plan.rules, frame.phase)}".rstrip(": ")))
        if frame.phase != told_phase or frame.step >= 2 * told_step or is_over:
            say(one_line(f"  step {frame.step:>9,}   outputs {frame.output_range}"))
            told_phase, told_step = frame.phase, max(frame.step, plan.agents)
        if is_over:
            return
        is_over = await advance(run, run.engine.step + stride(run))
