"""The inner loops. They hold no rule: they call the protocol's own functions."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from headcount.protocols.errors import ProtocolError, option
from headcount.protocols.survey import Survey
from headcount.scheduler.compiled.cache import machine_code
from headcount.scheduler.compiled.exact import LEAST, MOST
from headcount.scheduler.compiled.intrinsics import CACHED_WORDS, prefetch
from headcount.scheduler.compiled.packed import Packed, closing
from headcount.scheduler.compiled.packing import Packing
from headcount.scheduler.compiled.rows import folding, loading, storing, widen

#: How many edge ends ahead the states are asked for.
AHEAD = 32


def advance_kernel(packing: Packing, transition: Callable[..., Any]) -> Callable[..., int]:
    """`advance(words, ends, ranges, trace)` lets each two of `ends` meet, and counts its steps.

    It stops before a step that raises or does not fit. Unless they are empty, it widens each
    field's (least, most) in `ranges`, and copies each end's next state to `trace`.
    """
    state, width = Packed(packing, packing.layout), packing.width
    load, store, close = loading(state), storing(state), closing(packing)

    def advance(words: Any, ends: Any, ranges: Any, trace: Any, end_reached: Any) -> None:
        is_watched = len(ranges) > 0 or len(trace) > 0
        prefetch_until = len(ends) - AHEAD if len(words) > CACHED_WORDS else 0
        for step in range(len(ends) >> 1):
            end = end_reached[0] = 2 * step
            # An unsigned index spares numba the test for a negative one.
            if end < prefetch_until:
                prefetch(words, ends[np.uintp(end + AHEAD)] * width)
                prefetch(words, ends[np.uintp(end + AHEAD + 1)] * width)
            a, b = ends[np.uintp(end)], ends[np.uintp(end + 1)]
            u, v = load(words, a), load(words, b)
            next_u, next_v = transition(u, v)
            packed_u, packed_v = close(next_u), close(next_v)
            store(words, a, packed_u)
            store(words, b, packed_v)
            if is_watched:
                if len(ranges):
                    widen(ranges, u, packed_u)
                    widen(ranges, v, packed_v)
                if len(trace):
                    store(trace, end, packed_u)
                    store(trace, end + 1, packed_v)

    signature = "void(int64[::1], int32[::1], int64[::1], int64[::1], intp[::1])"
    kernel = _compile("transition", advance, signature, packing)

    def advanced(words: Any, ends: Any, ranges: Any, trace: Any) -> int:
        end_reached = np.zeros(1, np.intp)
        try:
            kernel(words, ends, ranges, trace, end_reached)
        except Exception:
            return int(end_reached[0]) // 2
        return len(ends) // 2

    return advanced


def survey_kernel(packing: Packing, survey: Survey[Any, Any]) -> Callable[..., Any]:
    """A function of the words that gives the survey's figures, or `None` if Python must."""
    load, fold = loading(Packed(packing, packing.layout)), folding(survey.reducers)
    measure, width = survey.measure, packing.width
    nothing = tuple(
        it for how in survey.reducers for it in (0, {min: MOST, max: LEAST}.get(how, 0))
    )

    def take_survey(words: Any, halves: Any) -> None:
        totals = nothing
        for agent in range(len(words) // width):
            totals = fold(totals, measure(load(words, agent)))
        for at in range(len(halves)):
            halves[at] = totals[at]

    signature = "void(int64[::1], int64[::1])"
    reducers = [how.__name__ for how in survey.reducers]
    kernel = _compile("survey", take_survey, signature, packing, *reducers)

    def surveyed(words: Any) -> Any:
        halves = np.empty((len(reducers), 2), np.int64)
        try:
            kernel(words, halves.reshape(-1))
        except Exception:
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
            f"{option('engine', 'actors')}, which runs any Python."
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
