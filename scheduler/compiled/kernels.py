"""The inner loops, written out for one packing. They hold no rule: they call the protocol's."""

import re
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from headcount.protocols.errors import ProtocolError
from headcount.protocols.survey import Survey, union
from headcount.scheduler.compiled.cache import machine_code
from headcount.scheduler.compiled.intrinsics import as_bool, as_int, prefetch
from headcount.scheduler.compiled.packing import SMALL, Packing, Slot, define

#: How many steps ahead the states are asked for.
LOOKAHEAD = 16

_ADVANCE = """
def advance(words, ranges, ends, trace):
    for seat in range(0, len(ends), 2):
        if seat + {ahead} < len(ends):
            prefetch(words, index(ends[index(seat + {ahead})] * {width}))
            prefetch(words, index(ends[index(seat + {ahead} + 1)] * {width}))
        u_at, v_at = ends[index(seat)] * {width}, ends[index(seat + 1)] * {width}
        {load}
        try:
            u, v = unpack({u_words}), unpack({v_words})
            next_u, next_v = transition(u, v)
        except Exception:
            return seat >> 1
        {repack}
        {store}
        if len(trace):
            {trace}
    return len(ends) >> 1
"""

_SURVEY = """
def survey(words, figures):
    {start}
    for at in range(0, len(words), {width}):
        try:
            seen = measure(unpack({words}))
        except Exception:
            return False
        {fold}
    {finish}
    return True
"""


def advance_kernel(packing: Packing, transition: Callable[..., Any]) -> Callable[..., int]:
    """`advance(words, ranges, ends, trace)` lets each two of `ends` meet, and counts its steps.

    It stops before a step that raises or does not fit. It widens each field's (least, most) in
    `ranges`, and unless `trace` is empty, copies each seat's new words there.
    """
    width = packing.width
    places = [(side, word) for side in "uv" for word in range(width)]
    source = _ADVANCE.format(
        ahead=2 * LOOKAHEAD,
        width=width,
        load="; ".join(f"{side}{word} = words[index({side}_at + {word})]" for side, word in places),
        u_words=", ".join(f"u{word}" for word in range(width)),
        v_words=", ".join(f"v{word}" for word in range(width)),
        repack="\n        ".join(line for side in "uv" for line in _repack(packing, side)),
        store="; ".join(f"words[index({s}_at + {word})] = {s}{word}" for s, word in places),
        trace="; ".join(
            f"trace[seat * {width} + {at}] = {side}{word}" for at, (side, word) in enumerate(places)
        ),
    )
    signature = "intp(int64[::1], int64[::1], int32[::1], int64[::1])"
    return _compile(source, signature, packing, "transition", transition)


def _repack(packing: Packing, side: str) -> Iterator[str]:
    """Packed fields are rewritten only if one in their NamedTuple changed, which is seldom."""
    numbered = list(enumerate(packing.slots))
    packed = sorted((it for it in numbered if it[1].bits < 64), key=lambda it: _parent(it[1]))
    for _, siblings in groupby(packed, lambda it: _parent(it[1])):
        group = list(siblings)
        changes = (f"(next_{side}{slot.path} != {side}{slot.path})" for _, slot in group)
        yield f"if {' | '.join(changes)}:"
        yield from (f"    {line}" for number, slot in group for line in _write(number, slot, side))
    for number, slot in numbered:
        if slot.bits == 64:
            yield from _write(number, slot, side)


def _parent(slot: Slot) -> str:
    return slot.path.rpartition(".")[0]


def _write(number: int, slot: Slot, side: str) -> Iterator[str]:
    value = f"next_{side}{slot.path}"
    yield f"value = int64(as_bool({value}))" if slot.bits == 1 else f"value = as_int({value})"
    least, most, word = f"ranges[{2 * number}]", f"ranges[{2 * number + 1}]", f"{side}{slot.word}"
    yield f"if value < {least} or value > {most}:"
    if slot.bits == 8:
        yield f"    if value < {SMALL[0]} or value > {SMALL[-1]}: return seat >> 1"
    yield f"    ranges[{2 * number} + (value > {most})] = value"
    if slot.bits == 64:
        yield f"{word} = value"
    else:
        others = ~(slot.mask << slot.shift)
        yield f"{word} = {word} & {others} | (value & {slot.mask}) << {slot.shift}"


def survey_kernel(packing: Packing, survey: Survey[Any, Any]) -> Callable[..., bool]:
    """`survey(words, figures)` writes two numbers for each figure, which is `high << 32` + `low`.

    Adding up the halves apart keeps a sum exact past 64 bits.
    """
    first = {min: 2**63 - 1, max: -(2**63), sum: 0, union: 0}
    fold = {
        min: "low{0} = min(low{0}, {1})",
        max: "low{0} = max(low{0}, {1})",
        sum: "high{0} += {1} >> 32; low{0} += {1} & 0xFFFFFFFF",
        union: "low{0} |= {1}",
    }
    figures = list(enumerate(survey.reducers))
    source = _SURVEY.format(
        width=packing.width,
        start="; ".join(f"high{at}, low{at} = 0, {first[how]}" for at, how in figures),
        words=", ".join(f"words[index(at + {word})]" for word in range(packing.width)),
        fold="; ".join(fold[how].format(at, f"as_int(seen[{at}] + 0)") for at, how in figures),
        finish="; ".join(
            f"figures[{at}, 0] = high{at}; figures[{at}, 1] = low{at}" for at, _ in figures
        ),
    )
    return _compile(
        source, "boolean(int64[::1], int64[:, ::1])", packing, "measure", survey.measure
    )


def _compile(
    source: str, signature: str, packing: Packing, part: str, function: Callable[..., Any]
) -> Callable[..., Any]:
    # An unsigned index spares numba the test for a negative one.
    names = {"index": np.uint64, "int64": np.int64, "unpack": packing.unpack, part: function}
    names |= {"as_bool": as_bool, "as_int": as_int, "prefetch": prefetch}
    try:
        return machine_code(define(source, names), signature)
    except Exception as error:
        raise ProtocolError(
            f"the protocol's {part} does not compile: {_essence(error)}. The compiled engine "
            "takes plain functions of ints, bools and NamedTuples. Rewrite that part, or use "
            "--engine actors, which runs any Python."
        ) from error


def _essence(error: Exception) -> str:
    """The one line that matters of numba's many, and the place in the user's file."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    ours = [line.partition("TypingError: ")[2] for line in lines if " starts as " in line]
    told = [line for line in lines if line and not line.startswith(("Failed in", "Internal error"))]
    problem = next(filter(None, ours + told), type(error).__name__).rstrip(".:")
    places = re.findall(r'File "([^"<]+)", line (\d+)', text)
    places = [f" ({file}, line {line})" for file, line in places if not file.endswith("anchor.py")]
    return problem + "".join(places[:1])
