"""Finds the protocol that a user names: a built-in, `file.py:name` or `module:name`."""

import importlib
import os
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

from headcount.protocols.base import Protocol
from headcount.protocols.errors import InputError, ProtocolError, explain, suggest
from headcount.protocols.registry import BUILT_IN, find_built_in, is_built_in

_lock = threading.Lock()
_is_loading = ContextVar("headcount is loading a protocol", default=False)


def load_to_run(given: object) -> Protocol[Any]:
    """Like `load_protocol`, but refuses one whose code reads random numbers or a clock."""
    protocol = load_protocol(given)
    if not is_built_in(protocol):
        from headcount.plans.impurities import refuse_impurities

        refuse_impurities(protocol)
    return protocol


def load_protocol(given: object) -> Protocol[Any]:
    if isinstance(given, Protocol):
        return given
    if not isinstance(given, str):
        raise ProtocolError(f"a protocol must be a name or a headcount.Protocol, not {given!r}.")
    if built_in := find_built_in(given):
        return built_in
    place, _, name = (given, "", "") if _is_file(given) else given.rpartition(":")
    if not place or "=" in name:
        raise InputError(
            f"there is no protocol {given!r}. {suggest(given, BUILT_IN)} "
            "Give your own as file.py:name or module:name."
        )
    with _loading_from(os.path.dirname(place) if _is_file(place) else ""):
        module = _run_file(place) if _is_file(place) else _import(place)
    found = {key: value for key, value in vars(module).items() if isinstance(value, Protocol)}
    if name in found or (not name and len(found) == 1):
        return found[name or next(iter(found))]
    if name and hasattr(module, name):
        raise ProtocolError(
            f"{given} is of type {type(getattr(module, name)).__name__}. "
            "Name a headcount.Protocol(initial=..., transition=..., output=...)."
        )
    if not found:
        raise InputError(f"{place} defines no headcount.Protocol at its top level.")
    if not name:
        raise InputError(f"{place} defines {', '.join(found)}. Choose one, as {place}:name.")
    raise InputError(f"{place} has no protocol {name!r}. {suggest(name, found)}")


def _is_file(place: str) -> bool:
    return place.lower().endswith(".py")


@contextmanager
def _loading_from(folder: str) -> Iterator[None]:
    """One run loads at a time, so none sees a half-run file. Modules in the folder are found."""
    # A file that itself runs a protocol comes here again, in another thread but the same context.
    with nullcontext() if _is_loading.get() else _lock:
        token = _is_loading.set(True)
        sys.path.append(folder := os.path.abspath(folder))
        try:
            yield
        finally:
            # The last one: an earlier one is the app's own.
            sys.path[:] = _without_last(sys.path, folder)
            _is_loading.reset(token)


def _without_last(entries: list[str], entry: str) -> list[str]:
    last = max((at for at, it in enumerate(entries) if it == entry), default=None)
    return [it for at, it in enumerate(entries) if at != last]


def _run_file(place: str) -> ModuleType:
    try:
        source = Path(place).read_bytes()
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", error)
        raise InputError(f"cannot read the protocol file {place}: {why}.") from None
    if b"\0" in source:
        raise InputError(f"{place} is binary or UTF-16, which Python cannot run. Save it as UTF-8.")
    # Named by content, so an edited file is run afresh and no module of the app is shadowed.
    name = f"headcount_protocol_{sha256(source).hexdigest()[:16]}"
    if name in sys.modules:
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = os.path.abspath(place)
    try:
        exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == module.__file__]
        raise ProtocolError(f"{place}{''.join(lines[-1:])}: {explain(error)}") from error
    return module


def _import(place: str) -> ModuleType:
    try:
        # Importing a module that is waiting for this very run would never return.
        return sys.modules.get(place) or importlib.import_module(place)
    except (Exception, SystemExit) as error:
        raise ProtocolError(f"cannot import {place}: {explain(error)}") from error
