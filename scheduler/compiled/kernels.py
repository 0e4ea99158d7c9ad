"""The inner loops. They hold no rule: they call the protocol's own functions."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from headcount.protocols.errors import ProtocolError
from headcount.protocols.survey import Survey
from headcount.scheduler.compiled.cache import machine_code
from headcount.scheduler.compiled.exact import LEAST, MOST
from headcount.scheduler.compiled.intrinsics import prefetch
from headcount.scheduler.compiled.packed import Packed, closing
from headcount.scheduler.compiled.packing import Packing
from headcount.scheduler.compiled.rows import folding, loading, storing, widen

#: How many seats ahead the states are asked for.
AHEAD = 32


def advance_kernel(packing: Packing, transition: Callable[..., Any]) -> Callable[..., int]:
    """`advance(words, ends, ranges, trace)` lets each two of `ends` meet, and counts its steps.

    It stops before a step that raises or does not fit. Unless they are empty, it widens each
    field's (least, most) in `ranges`, and copies each seat's next state to `trace`.
    """
    state, width = Packed(packing, packing.layout), packing.width
    load, store, close = loading(state), storing(state), closing(packing)

    def checked(u: Any, v: Any) -> tuple[Any, Any]:
        next_u, next_v = transition(u, v)
        return close(next_u), close(next_v)

    def advance(words: Any, ends: Any, ranges: Any, trace: Any) -> int:
        seats, is_watched = len(ends), len(ranges) > 0 or len(trace) > 0
        for seat in range(0, seats, 2):
            # An unsigned index spares numba the test for a negative one.
            if seat + AHEAD < seats:
                prefetch(words, ends[np.uintp(seat + AHEAD)] * width)
                prefetch(words, ends[np.uintp(seat + AHEAD + 1)] * width)
            a, b = ends[np.uintp(seat)], ends[np.uintp(seat + 1)]
            u, v = load(words, a), load(words, b)
            try:
                next_u, next_v = checked(u, v)
            except Exception:
                return seat // 2
            store(words, a, next_u)
            store(words, b, next_v)
            if is_watched:
                if len(ranges):
                    widen(ranges, u, next_u)
                    widen(ranges, v, next_v)
                if len(trace):
                    store(trace, seat, next_u)
                    store(trace, seat + 1, next_v)
        return seats // 2

    signature = "intp(int64[::1], int32[::1], int64[::1], int64[::1])"
    return _compile("transition", advance, signature, packing)


def survey_kernel(packing: Packing, survey: Survey[Any, Any]) -> Callable[..., Any]:
    """A function of the words that gives the survey's figures, or `None` if Python must."""
    load, fold = loading(Packed(packing, packing.layout)), folding(survey.reducers)
    measure, width = survey.measure, packing.width
    nothing = tuple(
        it for how in survey.reducers for it in (0, {min: MOST, max: LEAST}.get(how, 0))
    )

    def take_survey(words: Any, halves: Any) -> bool:
        totals = nothing
        for agent in range(len(words) // width):
            try:
                figures = measure(load(words, agent))
            except Exception:
                return False
            totals = fold(totals, figures)
        for at in range(len(halves)):
            halves[at] = totals[at]
        return True

    signature = "boolean(int64[::1], int64[::1])"
    reducers = [how.__name__ for how in survey.reducers]
    kernel = _compile("survey", take_survey, signature, packing, *reducers)

    def surveyed(words: Any) -> Any:
        halves = np.empty((len(reducers), 2), np.int64)
        if not kernel(words, halves.reshape(-1)):
            return None
        return survey.figures(*((high << 32) + low for high, low in halves.tolist()))

    return surveyed


def _compile(
    part: str, kernel: Callable[..., Any], signature: str, packing: Packing, *facts: str
) -> Callable[..., Any]:
    try:
        return machine_code(kernel, signature, packing, *facts)
    except Exception as error:
        raise ProtocolError(
            f"the protocol's {part} does not compile: {_essence(error)}. The compiled engine "
            "takes plain functions of ints, bools and NamedTuples. Rewrite that part, or use "
            "--engine actors, which runs any Python."
        ) from error


def _essence(error: Exception) -> str:
    """The one line that matters of numba's many, and the place in the user's file."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip().removeprefix("TypingError: ") for line in text.splitlines()]
    ours = [line for line in lines if " starts as " in line]
    told = [line for line in lines if line and not line.startswith(("Failed in", "Internal error"))]
    problem = next(iter(ours + told), type(error).__name__).rstrip(".:")
    places = [
        f" ({file}, line {line})"
        for file, line in re.findall(r'File "([^"<]+)", line (\d+)', text)
        if not file.endswith(("anchor.py", "compiled/kernels.py"))
    ]
    return problem + "".join(places[:1])
