"""The keywords of `count`, `run` and `open_population`, and checks of their values."""

import inspect
import math
import os
import sys
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias, cast

from headcount.graphs.loading import FileOptions
from headcount.protocols.base import Protocol, Scalar
from headcount.protocols.errors import InputError, suggest

FilePath: TypeAlias = str | os.PathLike[str]

ENGINES = ("actors", "compiled")


class Options(FileOptions, total=False):
    """`None` stands for the default."""

    largest_component: bool
    protocol: str | Protocol[Any] | None
    seed: int | None
    leader: object
    inputs: str | Mapping[Any, Scalar] | None
    max_steps: int | None
    engine: Literal["actors", "compiled"] | None
    log: FilePath | None
    overwrite: bool
    logger: Any
    checkpoint: FilePath | None
    checkpoint_every: float | None
    delay: float | None
    jitter: float | None
    drop: float | None
    half_drop: float | None
    crash: str | Iterable[str] | Mapping[Any, int] | None


def check_keywords(options: Mapping[str, object]) -> None:
    for keyword in options:
        if keyword not in Options.__optional_keys__:
            known = sorted(Options.__optional_keys__)
            raise InputError(f"there is no keyword {keyword!r}. {suggest(keyword, known)}")
    for keyword in ("log", "checkpoint"):
        if not isinstance(path := options.get(keyword), str | os.PathLike | None):
            raise InputError(f"{keyword} must be the path of a file, not {path!r}.")
    for keyword in ("overwrite", "largest_component", "header"):
        if (flag := options.get(keyword)) not in (True, False, None):
            raise InputError(f"{keyword} must be True or False, not {flag!r}.")
    logger = options.get("logger")
    if logger is not None and not hasattr(logger, "bind"):
        raise InputError(
            f"logger must be a structlog logger, such as structlog.get_logger(), not {logger!r}."
        )


def check_test(name: str, function: object, subject: str) -> None:
    # An async function would return a coroutine, which is always true.
    if not callable(function) or inspect.iscoroutinefunction(function):
        raise InputError(
            f"{name} must be a plain function of {subject}, without `async`, not {function!r}."
        )


def whole_number(name: str, value: object, least: float = 0) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        bound = f", {least} or more" if math.isfinite(least) else ""
        raise InputError(f"{name} must be a whole number{bound}, not {value!r}.")
    return int(value)


def amount(name: str, value: object, most: float = math.inf) -> float:
    if value is None:
        return 0
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not 0 <= cast(float, value) <= min(most, sys.float_info.max):
        bounds = f"from 0 to {most}" if math.isfinite(most) else "that is 0 or more"
        raise InputError(f"{name} must be a number {bounds}, not {value!r}.")
    return float(cast(float, value))
