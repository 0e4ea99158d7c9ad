"""A host runs some of a run's agents, and routes their messages. It never learns the graph.

An offer is addressed to a ticket. If the scheduler has said that another host has that ticket,
the offer goes there in the next batch. Otherwise the host keeps it until the ticket's holder
takes it, and wakes the holder if that is waiting already. So of two agents on one host, only the
first to arrive waits: one task switch for each interaction. Reports and answers go to the
observer in batches.

The host also supervises. When an offer will never come, because it was lost or the scheduler has
withdrawn the ticket, `exchange` raises, and the agent is started again with the state it offered.
"""

import sys
from collections import deque
from collections.abc import AsyncGenerator, Generator
from itertools import repeat
from typing import Any, Self

import outcome
import trio
from trio.lowlevel import Abort, Task, enable_ki_protection, reschedule, wait_task_rescheduled

from headcount.actors.agent import agent
from headcount.actors.faults import FaultInjector
from headcount.actors.messages import (
    COORDINATOR,
    AgentMessage,
    Answer,
    Batch,
    Deliver,
    Failure,
    InjectFaults,
    Meet,
    Message,
    Offer,
    Report,
    Retire,
    Route,
    Spawn,
    State,
    Ticket,
)
from headcount.actors.transports.base import Endpoint
from headcount.actors.turns import take_turn
from headcount.protocols.rules import Rules

#: While agents keep reporting, a batch for the observer waits for this many, or this many seconds.
REPORTS_IN_A_BATCH = 2048
LONGEST_WAIT = 0.05

#: Python's garbage collector runs when 700 more objects were made than freed, and with thousands of
#: tasks it then takes half the time. The observer frees states in bulk, which earns no credit. So
#: a host holds on to this many reported states for each agent, and frees one for each new one.
KEPT_STATES_PER_AGENT = 16

#: The most agents that are woken in one turn of the event loop. Other tasks, and a cancellation,
#: have to wait for the whole turn.
WOKEN_IN_A_TURN = 512

#: Stands in for an offer that will never come.
_NO_OFFER = object()


class Host:
    """Runs the agents that it is told to spawn, all with the same rules."""

    def __init__(self, rules: Rules[Any], endpoint: Endpoint) -> None:
        self._rules = rules
        self._endpoint = endpoint
        self._links: dict[int, _Link] = {}
        self._generation = 0
        self._faults = FaultInjector(self._deliver_offer)
        #: By ticket: the other host that has it, the state offered to it, and its waiting holder.
        self._routes: dict[Ticket, int] = {}
        self._offers: dict[Ticket, State] = {}
        self._waiting: dict[Ticket, _Link] = {}
        self._kept_states: deque[State] = deque(maxlen=0)
        self._to_observer: list[Message] = []
        self._to_hosts: dict[int, list[Message]] = {}
        self._has_output = trio.Event()
        #: How many more agents may be woken at once, and those that wait for a later turn.
        self._wakes_left = WOKEN_IN_A_TURN
        self._to_wake: deque[Task] = deque()
        self._has_backlog = trio.Event()

    # A Ctrl-C raised just anywhere could leave a dead task in `_waiting` for its partner to wake.
    @enable_ki_protection
    async def run(self) -> None:
        """Serve until cancelled, which ends every agent. Errors of the transport are raised."""
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._send_batches, name="headcount host's sender")
            nursery.start_soon(self._faults.release_delayed, name="headcount delays")
            nursery.start_soon(self._wake_backlog, name="headcount host's waker")
            try:
                while True:
                    self._receive(await self._endpoint.receive(), nursery)
            finally:
                self._end_agents()

    def _end_agents(self) -> None:
        """Each returns by itself. An exception for each would take several times as long."""
        self._wakes_left = sys.maxsize
        while self._to_wake:
            self._wake(self._to_wake.pop())
        self._withdraw_tickets()
        for link in self._links.values():
            link.close()

    def _wake(self, task: Task) -> None:
        if self._wakes_left:
            self._wakes_left -= 1
            reschedule(task, _WAKE)
        else:
            if not self._to_wake:
                self._has_backlog.set()
            self._to_wake.append(task)

    @enable_ki_protection
    async def _wake_backlog(self) -> None:
        while True:
            await self._has_backlog.wait()
            while self._to_wake:
                await take_turn()
                self._wakes_left = max(self._wakes_left, WOKEN_IN_A_TURN)
                while self._to_wake and self._wakes_left:
                    self._wake(self._to_wake.popleft())
            self._has_backlog = trio.Event()

    def _receive(self, batch: Batch, nursery: trio.Nursery) -> None:
        if batch.generation > self._generation:
            self._flush()
            self._withdraw_tickets()
            self._generation = batch.generation
        is_current, has_tickets = batch.generation == self._generation, False
        for message in batch.messages:
            match message:
                case Offer(ticket, state) if is_current:
                    self._route_offer(ticket, state)
                case Deliver(number, Meet() as meet):
                    if has_tickets := is_current:
                        for part in self._faults.on_meet(meet):
                            self._links[number].put(part)
                case Deliver(number, other):
                    self._links[number].put(other)
                case Route(host, tickets) if is_current:
                    self._routes.update(dict.fromkeys(tickets, host))
                case InjectFaults() if is_current:
                    self._faults.add(message)
                    # An offer from another host may have overtaken this message.
                    for ticket in self._offers.keys() & self._faults.affected_offers.keys():
                        self._route_offer(ticket, self._offers.pop(ticket))
                case Spawn(number, state):
                    link = self._links[number] = _Link(self)
                    nursery.start_soon(self._supervise, state, link, name="headcount agent")
                case Retire(number):
                    self._links.pop(number).close()
        kept, wanted = len(self._kept_states), KEPT_STATES_PER_AGENT * len(self._links)
        if has_tickets and not wanted // 2 <= kept <= 2 * wanted:
            # Until there are states to free, these stand in. The collector soon ignores them.
            self._kept_states = deque(((((at,),),) for at in repeat(None, wanted)), wanted)

    @enable_ki_protection
    async def _supervise(self, state: State, link: "_Link") -> None:
        link.task = trio.lowlevel.current_task()
        while not link.is_finished():
            try:
                await agent(state, self._rules.transition_at, self._rules.link_lost, link)
            except _ExchangeFailed as failed:
                state = failed.state

    def _route_offer(self, ticket: Ticket, state: State) -> None:
        if ticket in self._routes:
            self._to_hosts.setdefault(self._routes.pop(ticket), []).append(Offer(ticket, state))
            self._has_output.set()
        elif ticket in self._faults.affected_offers:
            self._faults.on_offer(ticket, state, _NO_OFFER)
        else:
            self._deliver_offer(ticket, state)

    def _deliver_offer(self, ticket: Ticket, state: State) -> None:
        self._offers[ticket] = state
        if holder := self._waiting.pop(ticket, None):
            holder.wake()

    def _withdraw_tickets(self) -> None:
        self._faults.clear()
        self._routes.clear()
        # An agent that is awake but has not run yet still looks in the old table.
        self._offers.clear()
        self._offers = {}
        for link in self._links.values():
            link.drop_tickets()
        while self._waiting:
            self._waiting.popitem()[1].wake()

    def _send_to_observer(self, message: Message) -> None:
        if not self._to_observer:
            self._has_output.set()
        self._to_observer.append(message)

    @enable_ki_protection
    async def _send_batches(self) -> None:
        """After each turn of the agents, send their offers. Send reports when no more come."""
        while True:
            await self._has_output.wait()
            deadline, count, quiet_turns = trio.current_time() + LONGEST_WAIT, 0, 0
            # trio shuffles each turn, so it takes two to be sure that every agent has had one.
            while quiet_turns < 2 and count < REPORTS_IN_A_BATCH and trio.current_time() < deadline:
                self._flush_offers()
                await trio.lowlevel.cancel_shielded_checkpoint()
                quiet_turns = quiet_turns + 1 if count == len(self._to_observer) else 0
                count = len(self._to_observer)
            self._has_output = trio.Event()
            self._flush()

    def _flush_offers(self) -> None:
        while self._to_hosts:
            host, offers = self._to_hosts.popitem()
            self._endpoint.send(host, self._generation, offers)

    def _flush(self) -> None:
        self._flush_offers()
        if self._to_observer:
            self._endpoint.send(COORDINATOR, self._generation, self._to_observer)
            self._to_observer = []


class _ExchangeFailed(BaseException):
    def __init__(self, state: State) -> None:
        self.state = state


class _Link:
    """The host's side of `agent.Link`. It calls its host, and no other link."""

    __slots__ = ("_host", "_inbox", "_is_asleep", "_is_closed", "_is_reading", "task")

    task: Task

    def __init__(self, host: Host) -> None:
        self._host = host
        self._inbox: list[AgentMessage] = []
        self._is_reading = self._is_asleep = self._is_closed = False

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> AgentMessage:
        while not self._inbox:
            if self._is_closed:
                raise StopAsyncIteration
            self._is_reading = self._is_asleep = True
            await wait_task_rescheduled(_leave_it_to_the_host)
        return self._inbox.pop(0)

    async def exchange(self, ticket: Ticket, state: State) -> State:
        host, other = self._host, ticket ^ 1
        offers = host._offers
        if other in host._routes or other in host._faults.affected_offers:
            host._route_offer(other, state)
        else:
            # `_deliver_offer` and `wake`, written out because nearly every offer comes this way.
            offers[other] = state
            if (holder := host._waiting.pop(other, None)) and holder._is_asleep:
                holder._is_asleep = False
                host._wake(holder.task)
        if ticket not in offers and not self._is_closed:
            host._waiting[ticket], self._is_asleep = self, True
            await wait_task_rescheduled(_leave_it_to_the_host)
        partner = offers.pop(ticket, _NO_OFFER)
        if partner is _NO_OFFER:
            raise _ExchangeFailed(state)
        return partner

    def report(self, ticket: Ticket, state: State) -> None:
        host = self._host
        host._kept_states.append(state)
        if not host._to_observer:
            host._has_output.set()
        host._to_observer.append(Report(ticket, state))

    def report_failure(self, ticket: Ticket, reason: str) -> None:
        self._host._send_to_observer(Failure(ticket, reason))

    def answer(self, request: int, state: State) -> None:
        self._host._send_to_observer(Answer(request, state))

    def put(self, message: AgentMessage) -> None:
        self._inbox.append(message)
        if self._is_reading:
            self._is_reading = False
            self.wake()

    def close(self) -> None:
        self._is_closed = True
        if self._is_reading:
            self.wake()

    def is_finished(self) -> bool:
        return self._is_closed and not self._inbox

    def drop_tickets(self) -> None:
        if self._inbox:
            self._inbox = [message for message in self._inbox if not isinstance(message, Meet)]

    def wake(self) -> None:
        if self._is_asleep:
            self._is_asleep = False
            self._host._wake(self.task)


def _leave_it_to_the_host(_raise_cancel: object) -> Abort:
    """Whatever cancels an agent cancels its host, which then closes the agent's link."""
    return Abort.FAILED


class _Wake(outcome.Outcome[None]):
    """Like `outcome.Value(None)`, but reusable. Making one for each wake takes a tenth of a run."""

    def unwrap(self) -> None:
        return None

    def send(self, gen: Generator[Any, None, object]) -> Any:
        return gen.send(None)

    async def asend(self, agen: AsyncGenerator[Any, None]) -> Any:
        return await agen.asend(None)


_WAKE = _Wake()
