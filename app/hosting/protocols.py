"""How a run says which protocol it needs, and how a host finds its own copy. No code is sent."""

import sys
from collections.abc import Iterable
from typing import Any

from headcount.actors.messages import HostsWanted
from headcount.protocols.base import Protocol
from headcount.protocols.errors import InputError
from headcount.protocols.registry import find_built_in
from headcount.protocols.rules import Rules

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


def describe_protocol(rules: Rules[Any]) -> HostsWanted:
    sample = rules.inputs[0] if rules.inputs else None
    protocol = rules.protocol
    return HostsWanted(protocol.name, _digest(protocol), _PYTHON, _fields(rules), sample)


def make_rules(protocol: Protocol[Any], wanted: HostsWanted) -> Rules[Any]:
    """Raises `InputError` if its states are not those that the run has."""
    rules = Rules(protocol, [wanted.input])
    if _fields(rules) != wanted.fields:
        raise InputError(f"the states of its {protocol.name} have other fields than the run's.")
    return rules


class Repertoire:
    """The protocols that a host on a broker runs: the built-in ones, and these."""

    def __init__(self, own: Iterable[Protocol[Any]]) -> None:
        self._own = [(_digest(protocol), protocol) for protocol in own]

    def find_rules(self, wanted: HostsWanted) -> Rules[Any]:
        """Raises `InputError` with the reason if it has no such protocol."""
        name, known = wanted.protocol, self._own
        if built_in := find_built_in(name):
            known = [*known, (_digest(built_in), built_in)]
        # Protocols may share a transition, and differ in their states.
        same = [protocol for digest, protocol in known if digest == wanted.digest]
        if same:
            return make_rules(max(same, key=lambda protocol: protocol.name == name), wanted)
        if any(protocol.name == name for _, protocol in self._own):
            if wanted.python != _PYTHON:
                raise InputError(
                    f"it has Python {_PYTHON} and the run Python {wanted.python}, so their "
                    f"protocols {name!r} cannot be compared. Use the same Python on both."
                )
            raise InputError(f"its protocol {name!r} has another transition than the run's.")
        if built_in:
            raise InputError(f"its {name} differs from the run's. Install the same headcount.")
        raise InputError(
            f"it does not have the protocol {name!r}. Name that on its command line, as "
            "`headcount host --protocol file.py:name`."
        )


def _digest(protocol: Protocol[Any]) -> str:
    # Imported late, because cloudpickle comes with it.
    from headcount.plans.user_code import transition_digest

    return transition_digest(protocol)


def _fields(rules: Rules[Any]) -> tuple[str, ...]:
    return tuple(f"{name}:{kind.__name__}" for name, kind in rules.layout.fields.items())
