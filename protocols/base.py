"""What a protocol is.

The agents get `transition` and `on_link_lost`. All the rest is for whoever stands outside the
population and may look at every state at once: the observer, the log tools and the displays.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeAlias, TypeVar

from headcount.protocols.errors import ProtocolError
from headcount.protocols.invariants import Invariant
from headcount.protocols.survey import Survey

S = TypeVar("S")

Scalar: TypeAlias = int | float | str | None
Transition: TypeAlias = Callable[[S, S], tuple[S, S]]
Condition: TypeAlias = Callable[[Sequence[S]], bool]


@dataclass(frozen=True, kw_only=True, eq=False)
class Protocol(Generic[S]):
    """A population protocol over states of type `S`, a NamedTuple of ints and bools.

    `stable`, `stuck` and each milestone must keep holding once they hold. That lets an engine
    test them once in many steps and still find the exact step at which they began to.

    It takes keywords only, and raises `ProtocolError` for a part of the wrong kind.
    """

    #: Every agent's first state, or a function of `(is_leader, input)` that gives it.
    initial: S | Callable[[bool, Any], S]
    #: The next states of an initiator and a responder, from their present ones alone.
    transition: Transition[S]
    #: What an agent in this state answers; `None` for no answer yet.
    output: Callable[[S], Scalar]
    name: str = "custom"
    #: Whether no output can change any more.
    stable: Condition[S] | None = None
    #: Why the population can never become stable, or `None` while it can.
    stuck: Callable[[Sequence[S]], str | None] | None = None
    invariants: Sequence[Invariant[S]] = ()
    #: Words for what happened to an agent, from `(before, after, partner)`.
    describe: Callable[[S, S, S], str | None] | None = None
    #: The name of the phase that the population is in, and a sentence for each such name.
    phase: Callable[[Sequence[S]], str] | None = None
    phases: Mapping[str, str] = field(default_factory=dict)
    #: Conditions whose first steps a sweep records, in the order in which they come true.
    milestones: Mapping[str, Condition[S]] = field(default_factory=dict)
    #: Figures about the final states, for the result.
    details: Callable[[Sequence[S]], Mapping[str, int]] | None = None
    #: Whether the output should be the number of agents.
    counts: bool = False
    #: The leader's input when the run is given none.
    leader_input: Scalar = None
    #: The summary that the conditions use, so that the compiled engine can compile it too.
    survey: Survey[S, Any] | None = None
    #: Fields that usually lie in -128 … 127. The compiled engine packs them while they do.
    small_fields: Sequence[str] = ()
    #: An agent's next state when it has lost a link. With this, the protocol survives changes.
    on_link_lost: Callable[[S], S] | None = None

    def __post_init__(self) -> None:
        optional = "stable", "stuck", "describe", "phase", "details", "on_link_lost"
        for name in ("transition", "output", *optional):
            value = getattr(self, name)
            if not callable(value) and (value is not None or name not in optional):
                raise ProtocolError(f"the protocol's {name} must be a function, not {value!r}.")
        if not isinstance(self.invariants, Sequence) or not all(
            isinstance(invariant, Invariant) for invariant in self.invariants
        ):
            raise ProtocolError(
                "the protocol's invariants must be a list of what conserved(), each_agent() "
                "or whole_population() from headcount.protocols return."
            )
