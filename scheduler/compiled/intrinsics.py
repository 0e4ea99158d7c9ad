"""Small pieces that are written straight in LLVM."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.errors import TypingError

#: A signature, and the function that writes the instructions.
Definition: TypeAlias = tuple[Any, Callable[[Any, Any, Any, Any], Any]]

intrinsic: Callable[[Callable[..., Definition]], Any] = extending.intrinsic


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Definition:
    """Ask for an element of a flat array ahead of its use."""

    def write(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        start = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(start, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, into_every_cache, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(hint, [address, for_reading, into_every_cache, as_data])
        return context.get_dummy_value()

    return types.void(array, index), write


def _cast(value: Any, wanted: Any, *accepted: type) -> Definition:
    if not isinstance(value, accepted):
        raise TypingError(f"a field that starts as {wanted} becomes {types.unliteral(value)}")
    return wanted(value), lambda context, builder, _, it: context.cast(builder, *it, value, wanted)


@intrinsic
def as_int(_typing: Any, value: Any) -> Definition:
    return _cast(value, types.int64, types.Integer, types.IntEnumMember)


@intrinsic
def as_bool(_typing: Any, value: Any) -> Definition:
    return _cast(value, types.boolean, types.Boolean)


def _magnitude(builder: Any, value: Any) -> Any:
    is_negative = builder.icmp_signed("<", value, value.type(0))
    return builder.select(is_negative, builder.neg(value), value)


@intrinsic
def bit_count(_typing: Any, _value: Any) -> Definition:
    def write(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(_magnitude(builder, *arguments))

    return types.int64(types.int64), write


@intrinsic
def bit_length(_typing: Any, _value: Any) -> Definition:
    def write(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        zeros = builder.ctlz(_magnitude(builder, *arguments), cgutils.false_bit)
        return builder.sub(zeros.type(64), zeros)

    return types.int64(types.int64), write


@cache
def replacing(names: tuple[str, ...]) -> Any:
    """`record._replace` for these fields, taking their values as one tuple."""

    def replace(_typing: Any, record: Any, values: Any) -> Definition:
        if not set(names) <= set(getattr(record, "fields", ())):
            raise TypingError(f"_replace names {', '.join(names)}, and {record} lacks one")
        positions = [record.fields.index(name) for name in names]
        for name, position, value in zip(names, positions, values, strict=True):
            if (kind := types.unliteral(value)) != record[position]:
                raise TypingError(f"the field {name} starts as {record[position]}, becomes {kind}")

        def write(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            result = arguments[0]
            for index, position in enumerate(positions):
                value = builder.extract_value(arguments[1], index)
                value = context.cast(builder, value, values[index], record[position])
                result = builder.insert_value(result, value, position)
            return result

        return record(record, values), write

    return intrinsic(replace)
