"""Values as the page gets them. JavaScript would round a JSON integer past 2⁵³."""

import math
from typing import TypeAlias

from headcount.protocols.base import Scalar

Packed: TypeAlias = Scalar | list[str]

_EXACT = 2**53


def pack(value: Scalar) -> Packed:
    """A big integer becomes its hexadecimal digits in a list, which no other value is."""
    if isinstance(value, int):
        return value if -_EXACT < value < _EXACT else [hex(value)]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value
