"""A protocol as the engines and tools call it: its mistakes become errors that explain."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Generic, TypeVar

from headcount.protocols.base import Protocol, S, Scalar, Transition
from headcount.protocols.errors import HeadcountError, ProtocolError, explain
from headcount.protocols.layout import Layout
from headcount.protocols.purity import CURES, PurityCheck
from headcount.protocols.registry import is_built_in

T = TypeVar("T")


class Rules(Generic[S]):
    """A protocol with its agents' inputs. A part of it that fails raises `ProtocolError`."""

    def __init__(self, protocol: Protocol[S], inputs: Sequence[Scalar] | None) -> None:
        self.protocol = protocol
        self.inputs = inputs
        self.is_built_in = is_built_in(protocol)
        self.survives_changes = protocol.on_link_lost is not None
        self._first_states: dict[tuple[bool, type, Scalar], S] = {}
        self.layout = Layout(self._call_initial(False, inputs[0] if inputs else None))

    def first_state(self, agent: int | None, is_leader: bool) -> S:
        """`None` stands for an agent that joins later, and has no input."""
        if self.inputs is not None and agent is not None:
            given = self.inputs[agent]
        else:
            given = self.protocol.leader_input if is_leader else None
        key = is_leader, type(given), given
        if key not in self._first_states:
            state = self._call_initial(is_leader, given)
            self.layout.check(state, "the initial state")
            self._check_initial_is_pure(is_leader, given, state)
            self.output(state)
            self._first_states[key] = state
        return self._first_states[key]

    def first_states(self, agents: int, leader: int) -> list[S]:
        if self.inputs is None:
            states = [self.first_state(0, False)] * agents
        else:
            states = [self.first_state(agent, False) for agent in range(agents)]
        states[leader] = self.first_state(leader, True)
        return states

    def _check_initial_is_pure(self, is_leader: bool, given: Scalar, state: S) -> None:
        repeats = 0 if self.is_built_in else 24 if len(self._first_states) < 4 else 1
        if any(self._call_initial(is_leader, given) != state for _ in range(repeats)):
            raise ProtocolError(
                f"the protocol's initial gave two different states for is_leader={is_leader} and "
                f"input={given!r}, so it reads random numbers, a clock or a global that changes. "
                f"{CURES['initial']}"
            )

    def _call_initial(self, is_leader: bool, given: Scalar) -> S:
        initial = self.protocol.initial
        if isinstance(initial, type):
            raise ProtocolError(
                f"initial is the class {initial.__name__}. Give a state, such as "
                f"{initial.__name__}(...), or a function of (is_leader, input)."
            )
        if not callable(initial):
            return initial
        state: S = self.call(
            f"initial(is_leader={is_leader}, input={given!r})", initial, is_leader, given
        )
        return state

    @cached_property
    def transition(self) -> Transition[S]:
        """The transition; a user's also has what it returns checked."""
        transition, check = self.protocol.transition, self.layout.check

        def checked(u: S, v: S) -> tuple[S, S]:
            try:
                pair = transition(u, v)
            except AttributeError as error:
                if str(error).startswith("can't set attribute"):
                    raise ProtocolError(
                        "it assigns to a field, and states are immutable. "
                        "Return a new one: `u._replace(field=value)`."
                    ) from error
                raise
            if type(pair) is not tuple or len(pair) != 2:
                raise ProtocolError(
                    f"it returned {pair!r}. Return both next states as a tuple: `return u, v`."
                )
            for state in pair:
                if state is not u and state is not v:
                    check(state, "the next state")
            return pair

        return transition if self.is_built_in else checked

    def purity_check(self) -> PurityCheck[S] | None:
        return None if self.is_built_in else PurityCheck(self.transition)

    def link_lost(self, state: S) -> S:
        if self.protocol.on_link_lost is None:
            return state
        after = self.call("on_link_lost", self.protocol.on_link_lost, state)
        self.layout.check(after, "the state from on_link_lost")
        if not self.is_built_in and self.protocol.on_link_lost(state) != after:
            raise ProtocolError(
                f"the protocol's on_link_lost gave two different results for {state!r}. "
                "It must depend on the state alone."
            )
        return after

    def output(self, state: S) -> Scalar:
        output = self.call("output", self.protocol.output, state)
        if output is not None and not isinstance(output, int | float | str):
            raise ProtocolError(
                f"the protocol's output is {output!r}. Return a number, a string or None."
            )
        return output

    def agreed_output(self, states: Iterable[S]) -> Scalar:
        """The output, if all agents have the same."""
        outputs = map(self.output, states)
        first = next(outputs, None)
        return first if first is not None and all(other == first for other in outputs) else None

    def is_stable(self, states: Sequence[S]) -> bool:
        stable = self.protocol.stable
        return stable is not None and bool(self.call("stable", stable, states))

    def why_stuck(self, states: Sequence[S]) -> str | None:
        stuck = self.protocol.stuck
        return stuck and self.call("stuck", stuck, states)

    def is_over(self, states: Sequence[S]) -> bool:
        return self.is_stable(states) or bool(self.why_stuck(states))

    def phase(self, states: Sequence[S]) -> str:
        if self.is_stable(states):
            return "stable"
        phase = self.protocol.phase
        return self.call("phase", phase, states) if phase else "running"

    def describe(self, before: S, after: S, partner: S) -> str | None:
        describe = self.protocol.describe
        return describe and self.call("describe", describe, before, after, partner)

    def call(self, part: str, function: Callable[..., T], *arguments: object) -> T:
        try:
            return function(*arguments)
        except HeadcountError:
            raise
        except Exception as error:
            raise ProtocolError(f"the protocol's {part} failed: {explain(error)}") from error
