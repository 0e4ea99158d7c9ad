"""A numba compiler whose integers never wrap.

Before each operation whose 64-bit result could differ from Python's, the function gives up, as
if it had raised. Its caller then lets Python do that one call.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite.ir import DoubleType
from numba import types
from numba.core import compiler, lowering, typed_passes, untyped_passes
from numba.core.compiler_machinery import register_pass
from numba.core.errors import UnsupportedError

from headcount.scheduler.compiled.idioms import RewriteIdioms
from headcount.scheduler.compiled.intrinsics import give_up_if

LEAST, MOST = -(2**63), 2**63 - 1


def _is_beyond(builder: Any, value: Any, least: int, most: int) -> Any:
    too_low = builder.icmp_signed("<", value, value.type(least))
    return builder.or_(too_low, builder.icmp_signed(">", value, value.type(most)))


def _is_huge(builder: Any, real: Any, most: float = 2.0**62) -> Any:
    too_low = builder.fcmp_unordered("<", real, real.type(-most))
    return builder.or_(too_low, builder.fcmp_unordered(">", real, real.type(most)))


def _loses_bits(builder: Any, a: Any, count: Any) -> Any:
    # Shifting by 64 or more is undefined, even just to test it.
    masked = builder.and_(count, count.type(63))
    changed = builder.icmp_signed("!=", builder.ashr(builder.shl(a, masked), masked), a)
    return builder.or_(changed, _is_beyond(builder, count, 0, 63))


def _power_is_unsafe(builder: Any, base: Any, exponent: Any) -> Any:
    reals = [builder.sitofp(it, DoubleType()) for it in (base, exponent)]
    rough = builder.call(builder.module.declare_intrinsic("llvm.pow", [DoubleType()]), reals)
    # Some versions of numba pass the result through a float, which keeps only powers of two whole.
    rounds = builder.and_(_is_huge(builder, rough, 2.0**52), _is_beyond(builder, base, -2, 2))
    is_unsafe = builder.or_(_is_huge(builder, rough), rounds)
    return builder.or_(is_unsafe, _is_beyond(builder, exponent, 0, 63))


def _is_too_long_for_floats(builder: Any, *values: Any) -> Any:
    return builder.or_(*(_is_beyond(builder, it, -(2**53), 2**53) for it in values))


_IS_UNSAFE: dict[Any, Callable[[Any, Any, Any], Any]] = {
    operator.add: lambda builder, a, b: builder.extract_value(builder.sadd_with_overflow(a, b), 1),
    operator.sub: lambda builder, a, b: builder.extract_value(builder.ssub_with_overflow(a, b), 1),
    operator.mul: lambda builder, a, b: builder.extract_value(builder.smul_with_overflow(a, b), 1),
    operator.lshift: _loses_bits,
    operator.rshift: lambda builder, _, count: _is_beyond(builder, count, 0, 63),
    operator.floordiv: lambda builder, a, _: _is_beyond(builder, a, LEAST + 1, MOST),
    operator.mod: lambda builder, a, _: _is_beyond(builder, a, LEAST + 1, MOST),
    operator.truediv: _is_too_long_for_floats,
    operator.pow: _power_is_unsafe,
}
_IN_PLACE = {getattr(operator, f"i{plain.__name__}"): plain for plain in _IS_UNSAFE}


class ExactLower(lowering.Lower):  # type: ignore[misc]
    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        is_unsafe = _IS_UNSAFE.get(_IN_PLACE.get(op, op))
        if is_unsafe and self._is_whole(expr.lhs) and self._is_whole(expr.rhs):
            self._give_up_if(is_unsafe(self.builder, self._int(expr.lhs), self._int(expr.rhs)))
        return super().lower_binop(resty, expr, op)

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op == "unary" and self._is_whole(expr.value):
            if expr.fn is operator.invert and isinstance(resty, types.Boolean):
                raise UnsupportedError("~ on a bool means two things. Write `not`", expr.loc)
            if expr.fn is operator.neg:
                self._give_up_if(_is_beyond(self.builder, self._int(expr.value), -MOST, MOST))
        if expr.op == "call" and isinstance(self.typeof(expr.func.name), types.RecursiveCall):
            # It would crash the process: when loaded from the cache (numba/numba#6061), and
            # wherever Python raises RecursionError.
            raise UnsupportedError("this call is recursive. Write a loop", expr.loc)
        if expr.op == "call" and isinstance(resty, types.Integer):
            for argument in expr.args:  # Such as int(x), round(x) and math.floor(x).
                if self.typeof(argument.name) == types.float64:
                    self._give_up_if(_is_huge(self.builder, self.loadvar(argument.name)))
        return super().lower_expr(resty, expr)

    def _is_whole(self, variable: Any) -> bool:
        return types.unliteral(self.typeof(variable.name)) in (types.int64, types.boolean)

    def _int(self, variable: Any) -> Any:
        value, kind = self.loadvar(variable.name), self.typeof(variable.name)
        return self.context.cast(self.builder, value, kind, types.int64)

    def _give_up_if(self, condition: Any) -> None:
        give_up_if(self.context, self.builder, condition)


@register_pass(mutates_CFG=True, analysis_only=False)
class ExactLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "headcount_exact_lowering"
    lowering_class = ExactLower


class ExactCompiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(RewriteIdioms, untyped_passes.InlineClosureLikes)
        pipeline.passes = [
            (ExactLowering if stage is typed_passes.NativeLowering else stage, description)
            for stage, description in pipeline.passes
            # It would hand inner functions to the ordinary compiler.
            if stage is not untyped_passes.MakeFunctionToJitFunction
        ]
        pipeline.finalize()
        return [pipeline]


def _abs(value: Any) -> Any:
    return -value if value < 0 else +value


def _sum(values: Any, start: Any = 0) -> Any:
    for value in values:
        start += value
    return start


#: Built-ins that do arithmetic out of the compiler's sight, spelt out.
BUILT_INS: dict[Any, Callable[..., Any]] = {
    abs: _abs,
    sum: _sum,
    pow: lambda base, exponent: base**exponent,
    divmod: lambda a, b: (a // b, a % b),
    operator.add: lambda a, b: a + b,
    operator.sub: lambda a, b: a - b,
    operator.mul: lambda a, b: a * b,
    operator.lshift: lambda a, b: a << b,
}
