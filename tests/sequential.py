"""The model at its plainest: one interaction after another. The engines must agree with it."""

from itertools import count, islice

from headcount.protocols.rules import Rules
from headcount.protocols.survey import FrozenStates
from headcount.scheduler.edges import EdgeStream

_CHUNK = 512


def edges_of(topology, seed):
    """The (initiator, responder) of step 1, step 2, and so on for ever."""
    stream = EdgeStream(topology, seed)
    for first_step in count(1, _CHUNK):
        yield from stream.draw(first_step, _CHUNK).tolist()


def interact(protocol, states, edges):
    """Update `states` in place, yielding (u, v, next u, next v) after each of the edges."""
    for a, b in edges:
        u, v = states[a], states[b]
        states[a], states[b] = protocol.transition(u, v)
        yield u, v, states[a], states[b]


def run_sequentially(protocol, topology, seed, *, leader=0, inputs=None, max_steps=None):
    """Return (steps, states) at the first step after which the run is over, or at the limit."""
    rules = Rules(protocol, inputs)
    states = rules.first_states(topology.nodes, leader)
    steps = interact(protocol, states, islice(edges_of(topology, seed), max_steps))
    step = 0
    while not rules.is_over(FrozenStates(states)) and next(steps, None):
        step += 1
    return step, states
