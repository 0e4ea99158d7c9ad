"""Machine code, kept on disk under the fingerprint of all that went into it.

An edited rule has another fingerprint, so nothing is ever stale and nothing needs clearing.
"""

import hashlib
import os
import shutil
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaError, NumbaWarning
from numba.core.runtime import rtsys

from headcount.scheduler.compiled.packing import Packing
from headcount.scheduler.compiled.translation import Translation

#: A kernel allocates nothing, and without reference counts it can leak nothing when it raises.
_OPTIONS = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True}

_loaded: dict[str, Callable[..., Any]] = {}


def machine_code(
    function: Callable[..., Any], signature: str, packing: Packing | None = None, *facts: str
) -> Callable[..., Any]:
    """The function's own arithmetic wraps. That of the functions which it calls is exact.

    `facts` are whatever else the code depends on, inside the intrinsics that it uses.
    """
    translation = Translation(function, packing)
    facts += translation.fingerprint, signature, *_toolchain()
    name = f"{function.__name__}_{hashlib.sha256(repr(facts).encode()).hexdigest()[:32]}"
    with global_compiler_lock:
        if name not in _loaded:
            copy = translation.function
            copy.__qualname__ = name
            kind = _QuickCache if translation.is_ours else _Cache
            try:
                _loaded[name] = _compile_cached(copy, signature, cache_folder() / name, kind)
            except NumbaError:
                raise
            except Exception:  # The cache is read-only, full or damaged.
                _loaded[name] = _compile(copy, signature, None)
        return _loaded[name]


def cache_folder() -> Path:
    if chosen := os.environ.get("HEADCOUNT_CACHE"):
        return Path(chosen).absolute()
    usual = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(usual or Path.home() / ".cache") / "headcount"


def _compile_cached(function: Any, signature: str, folder: Path, kind: type) -> Callable[..., Any]:
    # numba keeps machine code beside a function's source file, so each gets one of its own.
    anchor = folder / "anchor.py"
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with suppress(FileExistsError):
        folder.mkdir(exist_ok=True)
        anchor.touch(exist_ok=False)
    function.__code__ = function.__code__.replace(co_filename=str(anchor))
    try:
        return _compile(function, signature, kind)
    except Exception:
        shutil.rmtree(folder, ignore_errors=True)
        raise


class _Cache(FunctionCache):  # type: ignore[misc]
    def _index_key(self, signature: Any, codegen: Any) -> object:
        # numba would add a pickle of the closure, which differs in every process.
        return signature, codegen.magic_tuple()


class _QuickCache(_Cache):
    """numba loads its whole library first, which takes a second. Our own code needs none of it."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return self._load_overload(signature, context)


def _compile(function: Any, signature: str, cache: type | None) -> Callable[..., Any]:
    dispatcher = numba.njit(function, **_OPTIONS)
    if cache:
        dispatcher._cache = cache(function)
    with warnings.catch_warnings(action="ignore", category=NumbaWarning):
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return cast(Callable[..., Any], dispatcher)


@cache
def _toolchain() -> tuple[str, ...]:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    ours = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
    return ours.hexdigest(), numba.__version__, sys.version
