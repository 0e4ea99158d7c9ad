"""Hands a plain Python function to numba, with every function that it calls.

The originals are left alone: each is copied, with the names that it uses bound to the copies.
The same walk yields a fingerprint of all that the machine code will depend on.
"""

import builtins
import enum
import hashlib
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.errors import UnsupportedError

from headcount.scheduler.compiled.exact import BUILT_INS, LEAST, MOST, ExactCompiler
from headcount.scheduler.compiled.idioms import PACKING
from headcount.scheduler.compiled.packing import Packing

#: numba knows these by their identity, so a copy would be a stranger to it.
_NATIVE = ("builtins", "cmath", "math", "numba", "numpy")


class Translation:
    def __init__(self, function: Callable[..., Any], packing: Packing | None) -> None:
        self._packing = packing
        self._digest = hashlib.sha256()
        self._copies: dict[object, tuple[int, Any]] = {}
        #: Whether every function is headcount's own.
        self.is_ours = True
        self._note(packing)
        assert isinstance(function, FunctionType)
        #: The copy of the function itself, for the caller to compile.
        self.function = _blank_copy(function)
        self._bind(function, self.function)
        self.fingerprint = self._digest.hexdigest()
        for _, copy in self._copies.values():
            # Cached machine code is linked by name, so different code needs different names.
            copy.py_func.__qualname__ += f"_{self.fingerprint[:12]}"

    def _note(self, *facts: object) -> None:
        self._digest.update(repr(facts).encode())

    def _bind(self, original: FunctionType, copy: FunctionType) -> None:
        self.is_ours &= str(original.__module__).startswith("headcount.")
        codes = list(_with_inner_code(original.__code__))
        names = list(dict.fromkeys(name for code in codes for name in code.co_names))
        for code in codes:
            self._note(code.co_code, code.co_names, code.co_varnames, code.co_argcount)
            self._note(code.co_exceptiontable)
            self._translate(tuple(it for it in code.co_consts if type(it) is not CodeType), [])
        copy.__globals__[PACKING] = self._packing
        known = vars(builtins) | original.__globals__
        for name in filter(known.__contains__, names):
            copy.__globals__[name] = self._translate(known[name], names)
        for cell, blank in zip(original.__closure__ or (), copy.__closure__ or (), strict=True):
            blank.cell_contents = self._translate(cell.cell_contents, names)
        copy.__defaults__ = self._translate(original.__defaults__, names)
        if keywords := original.__kwdefaults__:
            copy.__kwdefaults__ = {key: self._translate(it, names) for key, it in keywords.items()}

    def _translate(self, value: Any, attributes: list[str]) -> Any:
        """`attributes` are the names that the code could look up in it."""
        if isinstance(value, tuple | list):
            self._translate(type(value), attributes)
            self._note(len(value))
            items = [self._translate(item, attributes) for item in value]
            return value._make(items) if hasattr(value, "_make") else tuple(items)
        if isinstance(value, ModuleType):
            return self._module(value, attributes)
        if isinstance(value, type):
            self._note(value.__qualname__, getattr(value, "_fields", None))
            self._note(getattr(value, "_field_defaults", None))
            self._note(list(value) if issubclass(value, enum.Enum) else None)
        elif callable(value):
            return self._callable(value)
        elif isinstance(value, np.ndarray):
            self._note(value.dtype, value.shape, value.tobytes())
        elif isinstance(value, int) and not LEAST <= value <= MOST:
            raise UnsupportedError(f"the constant {value} does not fit in 64 bits")
        else:
            self._note(type(value), sorted(map(repr, value)) if type(value) is frozenset else value)
        return value

    def _module(self, module: ModuleType, attributes: list[str]) -> ModuleType:
        self._note(module.__name__)
        if module.__name__.partition(".")[0] in _NATIVE:
            return module
        copy = ModuleType(module.__name__)
        for name in filter(vars(module).__contains__, attributes):
            others = [other for other in attributes if other != name]
            setattr(copy, name, self._translate(vars(module)[name], others))
        return copy

    def _callable(self, value: Any) -> Any:
        if hasattr(value, "cache_info"):  # `functools.cache` changes nothing but the speed.
            value = value.__wrapped__
        value = next((spelt for it, spelt in BUILT_INS.items() if it is value), value)
        value = getattr(value, "py_func", value)
        package = (getattr(value, "__module__", None) or "").partition(".")[0]
        if not isinstance(value, FunctionType) or package in _NATIVE:
            self._note(package, getattr(value, "__name__", type(value)))
            return value
        if value not in self._copies:
            copy = _blank_copy(value)
            compiled = numba.jit(
                copy,
                nopython=True,
                forceinline=True,
                _nrt=True,
                pipeline_class=ExactCompiler,
                boundscheck=True,
                no_cpython_wrapper=True,
                no_cfunc_wrapper=True,
            )
            self._copies[value] = len(self._copies), compiled
            self._bind(value, copy)
        number, compiled = self._copies[value]
        self._note(number)
        return compiled


def _blank_copy(function: FunctionType) -> FunctionType:
    cells = tuple(CellType() for _ in function.__closure__ or ())
    # numba imports a function's module when it loads cached code, and this one is always there.
    namespace = {"__name__": __name__}
    copy = FunctionType(function.__code__, namespace, None, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_code(constant)
