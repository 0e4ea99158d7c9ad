"""What protocols often write and numba lacks: `_replace`, fields' defaults, and bit counts."""

from typing import Any

from numba.core import ir, ir_utils
from numba.core.compiler_machinery import FunctionPass, register_pass

from headcount.scheduler.compiled.intrinsics import bit_count, bit_length, replacing

_METHODS = {"bit_count": bit_count, "bit_length": bit_length}


@register_pass(mutates_CFG=False, analysis_only=False)
class RewriteIdioms(FunctionPass):  # type: ignore[misc]
    _name = "headcount_idioms"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        function._definitions = ir_utils.build_definitions(function.blocks)
        spent = []
        for block in function.blocks.values():
            statements, block.body = block.body, []
            for statement in statements:
                call = getattr(statement, "value", None)
                if isinstance(call, ir.Expr) and call.op == "call":
                    callee = ir_utils.guard(ir_utils.get_definition, function, call.func)
                    if _rewrite_method(block, call, callee):
                        spent.append(callee)
                    else:
                        _fill_in_defaults(function, block, call)
                block.body.append(statement)
        for block in function.blocks.values():
            for statement in block.find_insts(ir.Assign):
                if any(statement.value is lookup for lookup in spent):
                    statement.value = ir.Const(None, statement.loc)
        function._definitions = ir_utils.build_definitions(function.blocks)
        return True


def _rewrite_method(block: Any, call: Any, callee: Any) -> bool:
    if not isinstance(callee, ir.Expr) or callee.op != "getattr":
        return False
    if callee.attr == "_replace":
        values = ir.Expr.build_tuple([value for _, value in call.kws], call.loc)
        helper = replacing(tuple(name for name, _ in call.kws))
        call.args, call.kws = [callee.value, _assign(block, values)], []
    elif callee.attr in _METHODS:
        helper, call.args = _METHODS[callee.attr], [callee.value]
    else:
        return False
    call.func = _assign(block, ir.Global(callee.attr, helper, call.loc))
    return True


def _fill_in_defaults(function: Any, block: Any, call: Any) -> None:
    record = _constant(function, call.func)
    if isinstance(record, type) and hasattr(record, "_field_defaults") and not call.vararg:
        given = {*record._fields[: len(call.args)], *dict(call.kws)}  # type: ignore[attr-defined]
        call.kws = list(call.kws)
        for name, default in record._field_defaults.items():
            if name not in given:
                call.kws.append((name, _assign(block, ir.Global(name, default, call.loc))))


def _constant(function: Any, variable: Any) -> Any:
    definition = ir_utils.guard(ir_utils.get_definition, function, variable)
    if isinstance(definition, ir.Expr) and definition.op == "getattr":
        return getattr(_constant(function, definition.value), definition.attr, None)
    return definition.value if isinstance(definition, ir.Global | ir.FreeVar) else None


def _assign(block: Any, value: Any) -> Any:
    variable = block.scope.redefine("$idiom", value.loc)
    block.body.append(ir.Assign(value, variable, value.loc))
    return variable
