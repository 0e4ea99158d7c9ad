"""The agents share nothing but messages, so no way of carrying those can change a run."""

import json
import random
import sys
from contextlib import asynccontextmanager
from functools import partial
from typing import NamedTuple, get_args

import msgspec
import pytest
import trio
import trio.testing
from hypothesis import given
from hypothesis import strategies as st
from strategies import seeds

import headcount
from headcount.actors import messages
from headcount.actors.host import Host
from headcount.actors.messages import COORDINATOR, Batch, Deliver, Offer, Report, SetState
from headcount.actors.transports.base import Endpoint, Transport
from headcount.actors.transports.memory import MemoryTransport, connect_in_memory
from headcount.actors.wire import Codec, MalformedMessage
from headcount.protocols.layout import Layout
from headcount.scheduler.central import open_actors
from headcount.scheduler.hosts import Hosts

FAULTS = [{}, {"drop": 0.2, "half_drop": 0.1}, {"crash": "3@90", "delay": 0.01, "jitter": 0.1}]


class UnrulyTransport(Transport):
    """Turns each batch into bytes and back. It delays, reorders and repeats them."""

    def __init__(self, inner, codec, nursery, generator):
        self._inner, self._codec, self._nursery, self._random = inner, codec, nursery, generator

    def send(self, address, batch):
        for _ in range(self._random.choice([1, 1, 2])):
            self._nursery.start_soon(self._deliver, address, self._codec.encode(batch))

    async def _deliver(self, address, data):
        await trio.sleep(self._random.expovariate(10))
        self._inner.send(address, self._codec.decode(data))

    async def receive(self):
        return await self._inner.receive()


@asynccontextmanager
async def open_unruly_hosts(size, seed, rules):
    async with trio.open_nursery() as nursery:
        transports = {
            address: UnrulyTransport(inner, Codec(rules.layout), nursery, random.Random(seed))
            for address, inner in connect_in_memory(range(COORDINATOR, size)).items()
        }
        for address in range(size):
            nursery.start_soon(Host(rules.transition, Endpoint(address, transports[address])).run)
        yield Hosts(size, transports[COORDINATOR])
        nursery.cancel_scope.cancel()


def exercise(log, seed, faults):
    """Uses every kind of message but `Failure`. Returns the log and the agents' own states."""

    async def main():
        options = {"seed": seed, "log": log, "overwrite": True, "max_steps": 500} | faults
        async with headcount.open_population("lollipop:n=9", **options) as population:
            await population.run_until(lambda snapshot: snapshot.step == 70)
            await population.interact(0, 1)
            result = await population.run_until_stable()
            answers = {node: await population.ask(node) for node in result.states}
            assert answers == dict(result.states)
            return answers

    answers = trio.run(main, clock=trio.testing.MockClock(autojump_threshold=0))
    return log.read_bytes(), answers


@given(st.integers(1, 4), seeds, st.sampled_from(FAULTS))
def test_encoding_delaying_and_reordering_batches_changes_no_log(tmp_path, size, seed, faults):
    plain = exercise(tmp_path / "run.jsonl", seed, faults)
    unruly = partial(open_actors, open_hosts=partial(open_unruly_hosts, size, seed))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("headcount.runs.run.open_actors", unruly)
        assert exercise(tmp_path / "run.jsonl", seed, faults) == plain


def kinds_in(value):
    """The kinds of message in this one. Fails at anything that is not frozen plain data."""
    if isinstance(value, msgspec.Struct):
        assert type(value).__struct_config__.frozen
        assert type(value).__module__ == messages.__name__
        return {type(value)} | kinds_in(msgspec.structs.astuple(value))
    if isinstance(value, tuple):
        assert not hasattr(value, "__dict__")
        return set().union(*map(kinds_in, value))
    assert type(value) in (bool, int, float, str), f"{value!r} is not plain data"
    return set()


class Count(NamedTuple):
    value: int = 0


def test_every_message_is_frozen_plain_data(tmp_path, monkeypatch):
    sent, send = [], MemoryTransport.send

    def record(self, address, batch):
        sent.append(batch)
        send(self, address, batch)

    monkeypatch.setattr(MemoryTransport, "send", record)
    failing = headcount.Protocol(initial=Count(), transition=lambda u, v: 1 / 0, output=len)
    with pytest.raises(headcount.TransitionError):
        headcount.count("path:n=2", protocol=failing, max_steps=1)
    unruly = partial(open_actors, open_hosts=partial(open_unruly_hosts, 2, 1))
    for faults in FAULTS:
        exercise(tmp_path / "run.jsonl", 1, faults)

    # Offers leave a host only if there is another. Record them before they are encoded.
    monkeypatch.setattr("headcount.runs.run.open_actors", unruly)
    encode = Codec.encode
    monkeypatch.setattr(Codec, "encode", lambda self, it: sent.append(it) or encode(self, it))
    exercise(tmp_path / "run.jsonl", 1, {})
    every_kind = {Batch, *get_args(messages.Message), *get_args(messages.AgentMessage)}
    assert kinds_in(tuple(sent)) == every_kind


@pytest.mark.parametrize("state", [[1], Count([1]), Count(trio.Event()), Count(print)])
def test_the_check_for_plain_data_can_fail(state):
    with pytest.raises(AssertionError):
        kinds_in(Offer(2, state))


class Nested(NamedTuple):
    flag: bool = False
    count: Count = Count()


CODEC = Codec(Layout(Nested()))


@pytest.mark.parametrize("digits", [0, 16, 19, 20, 40, sys.get_int_max_str_digits() + 1])
@pytest.mark.parametrize("sign", [1, -1])
def test_integers_cross_the_wire_exactly(digits, sign):
    state = Nested(True, Count(sign * (10**digits + 1)))
    batch = Batch(0, 1, 2, (Report(4, state), Offer(5, state), Deliver(0, SetState(state))))
    decoded = CODEC.decode(CODEC.encode(batch))
    assert decoded == batch
    assert type(decoded.messages[0].state.count) is Count


@pytest.mark.parametrize(
    "message",
    [
        ["Report", 2, [True, [1.5]]],
        ["Report", 2, [1, [1]]],
        ["Report", 2, [True, [1, 2]]],
        ["Report", 2, [True, "1"]],
        ["Report", 2, None],
        ["Offer", "2", [True, [1]]],
        ["Run", "print()"],
    ],
)
def test_a_message_of_another_shape_is_refused(message):
    with pytest.raises(MalformedMessage):
        CODEC.decode(json.dumps([0, 0, 0, [message]]).encode())
