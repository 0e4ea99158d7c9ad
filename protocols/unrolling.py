"""Comparing and patching states, written out for one shape as `dataclasses` writes `__eq__`.

A log needs one or the other twice for every interaction, and a loop over the fields takes twice
as long. For `Holder(coin=Coin(black, rand), blue)`, the comparison reads:

    def changes(old, new):
        found = {}
        (old_0, old_1) = old
        (new_0, new_1) = new
        if old_0 is not new_0:
            (old_0_0, old_0_1) = old_0
            ...
        if old_1 != new_1:
            found['blue'] = [old_1, new_1]
        return found
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from headcount.protocols.layout import Layout


def unroll_changes(layout: "Layout") -> Callable[..., Any]:
    return _define("changes", "old, new", ["found = {}", *_compare(layout, ""), "return found"], {})


def _compare(layout: "Layout", path: str) -> Iterator[str]:
    yield _unpack(layout, f"old{path}")
    yield _unpack(layout, f"new{path}")
    for position, (name, member) in enumerate(layout.members.items()):
        at = f"{path}_{position}"
        if isinstance(member, type):
            yield f"if old{at} != new{at}: found[{name!r}] = [old{at}, new{at}]"
        else:
            yield f"if old{at} is not new{at}:"
            yield from _indent(_compare(member, at))


def unroll_patched(layout: "Layout") -> Callable[..., Any]:
    scope: dict[str, Any] = {"make": tuple.__new__}
    return _define("patched", "state, changes", [*_patch(layout, "", scope), "return state"], scope)


def _patch(layout: "Layout", path: str, scope: dict[str, Any]) -> Iterator[str]:
    scope[f"type{path}"], scope[f"fields{path}"] = layout.type, frozenset(layout.fields)
    body = [_unpack(layout, f"state{path}")]
    for position, (name, member) in enumerate(layout.members.items()):
        at = f"{path}_{position}"
        if isinstance(member, type):
            body.append(f"if {name!r} in changes: state{at} = changes[{name!r}][1]")
        else:
            body += _patch(member, at, scope)
    body.append(f"state{path} = make(type{path}, {_members(layout, f'state{path}')})")
    yield f"if not fields{path}.isdisjoint(changes):"
    yield from _indent(body)


def _unpack(layout: "Layout", variable: str) -> str:
    return f"{_members(layout, variable)} = {variable}"


def _members(layout: "Layout", variable: str) -> str:
    return f"({''.join(f'{variable}_{position}, ' for position in range(len(layout.members)))})"


def _indent(lines: Iterable[str]) -> Iterator[str]:
    return (f"    {line}" for line in lines)


def _define(
    name: str, parameters: str, body: list[str], scope: dict[str, Any]
) -> Callable[..., Any]:
    source = "\n".join([f"def {name}({parameters}):", *_indent(body)])
    exec(compile(source, f"<unrolled {name}>", "exec"), scope)
    function: Callable[..., Any] = scope[name]
    return function
