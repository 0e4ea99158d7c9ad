"""Every configuration that the real transitions reach on 2 and 3 agents, with small constants."""

from collections import defaultdict
from functools import cache
from itertools import permutations

import pytest

from headcount.protocols import Schedule, count_exact
from headcount.protocols.counting import CountingConditions, counting_protocol
from headcount.protocols.leaderless import count_leaderless
from headcount.protocols.lottery import LotterySizes
from headcount.protocols.printed import count_as_printed
from headcount.protocols.registry import find_built_in
from headcount.protocols.rules import Rules
from headcount.protocols.survey import FrozenStates

GRAPHS = {"edge": [(0, 1)], "path": [(0, 1), (1, 2)], "triangle": [(0, 1), (1, 2), (0, 2)]}

#: Interactions that would draw a higher level are left out.
LEVEL_CAP = 2

AMPLE = Schedule(r=lambda x: min(x - 1, 1), b=lambda x: 4 if x == 1 else 3)
TINY = Schedule(r=lambda x: 0, b=lambda x: 2)
LEADERLESS = {
    # Level 1 mints too few tokens to trust. Level 2 mints enough to trust a count of 4.
    "leaderless-no-tags": count_leaderless(LotterySizes(lambda _: 0, lambda x: 6 if x == 2 else 2)),
    "leaderless-tags": count_leaderless(LotterySizes(lambda x: 2 - x, lambda x: 3 - x)),
}
SHORT = {
    "too-few": count_exact(Schedule(r=lambda x: 0, b=lambda x: 4 if x == 2 else x)),
    "too-red": count_exact(Schedule(r=lambda x: 3 if x == 1 else 2, b=lambda x: 2)),
}
PROTOCOLS = {
    **LEADERLESS,
    **SHORT,
    "ample": count_exact(AMPLE),
    "unguarded": counting_protocol("unguarded", CountingConditions(TINY, guarded=False)),
    "printed": count_as_printed(TINY),
    "baseline": find_built_in("baseline"),
    "terminating": find_built_in("terminating:k=2"),
    "terminating-leaderless": find_built_in("terminating-leaderless:k=2"),
}


class World:
    """The configurations from any choice of leader, up to the graph's symmetries."""

    def __init__(self, protocol, edges):
        self.protocol = protocol
        self.agents = agents = max(map(max, edges)) + 1
        self._rules = Rules(protocol, None)
        arcs = {*edges, *((b, a) for a, b in edges)}
        self._symmetries = [
            order
            for order in permutations(range(agents))
            if {(order[a], order[b]) for a, b in arcs} == arcs
        ]
        self._states, self._numbers = [], {}
        self._meet, self._look = cache(self._meet), cache(self._look)
        self.sources = defaultdict(set)
        self.changes_an_output = set()

        starts = (self._rules.first_states(agents, leader) for leader in range(agents))
        queue = list({self._canonical(list(map(self._number, states))) for states in starts})
        self.all = set(queue)
        for here in queue:
            for a, b in arcs:
                if (outcome := self._meet(here[a], here[b])) is None:
                    continue
                there = list(here)
                there[a], there[b], changed = outcome
                there = self._canonical(there)
                self.sources[there].add(here)
                if changed:
                    self.changes_an_output.add(here)
                if there not in self.all:
                    self.all.add(there)
                    queue.append(there)

        self.stable, self.right, self.stuck = set(), set(), set()
        for here in queue:
            states = self.states(here)
            if self._rules.is_stable(states):
                self.stable.add(here)
                if self._rules.agreed_output(states) == agents:
                    self.right.add(here)
            if self._rules.why_stuck(states):
                self.stuck.add(here)

    def states(self, configuration):
        return FrozenStates(self._states[number] for number in configuration)

    def leading_to(self, targets):
        queue, found = list(targets), set(targets)
        for there in queue:
            queue += self.sources[there] - found
            found |= self.sources[there]
        return found

    def _number(self, state):
        if state not in self._numbers:
            self._numbers[state] = len(self._states)
            self._states.append(state)
        return self._numbers[state]

    def _canonical(self, numbers):
        return min(tuple([numbers[agent] for agent in order]) for order in self._symmetries)

    def _meet(self, first, second):
        after = self.protocol.transition(self._states[first], self._states[second])
        numbers = tuple(map(self._number, after))
        levels, outputs = zip(*map(self._look, numbers), strict=True)
        if max(levels) > LEVEL_CAP:
            return None
        return *numbers, outputs != (self._look(first)[1], self._look(second)[1])

    def _look(self, number):
        state = self._states[number]
        return self._rules.layout.flatten(state).get("level", 0), self.protocol.output(state)


@pytest.fixture(scope="module")
def worlds():
    return cache(lambda name: [World(PROTOCOLS[name], edges) for edges in GRAPHS.values()])


@pytest.mark.parametrize("name", [*LEADERLESS, "ample", "baseline"])
def test_a_right_stable_configuration_is_always_within_reach(worlds, name):
    for world in worlds(name):
        assert world.leading_to(world.right) == world.all


@pytest.mark.parametrize("name", [*LEADERLESS, *SHORT, "ample", "baseline"])
def test_every_stable_configuration_is_right(worlds, name):
    for world in worlds(name):
        assert world.stable == world.right


@pytest.mark.parametrize("name", PROTOCOLS)
def test_no_output_can_change_once_stable(worlds, name):
    assert any(world.stable for world in worlds(name))
    for world in worlds(name):
        assert not world.stable & world.leading_to(world.changes_an_output)


@pytest.mark.parametrize("name", PROTOCOLS)
def test_stable_and_stuck_keep_holding(worlds, name):
    for world in worlds(name):
        assert not world.stable & world.leading_to(world.all - world.stable)
        assert not world.stuck & world.leading_to(world.all - world.stuck)


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_run_can_always_come_to_an_end(worlds, name):
    for world in worlds(name):
        assert world.leading_to(world.stable | world.stuck) == world.all


@pytest.mark.parametrize("name", SHORT)
def test_a_stuck_population_cannot_become_stable(worlds, name):
    assert any(world.stuck for world in worlds(name))
    for world in worlds(name):
        assert not world.stuck & world.leading_to(world.stable)


@pytest.mark.parametrize("name", LEADERLESS)
def test_the_shrunken_lottery_does_tie(worlds, name):
    triangle = worlds(name)[-1]
    winners = {triangle.protocol.details(triangle.states(it))["winners"] for it in triangle.stable}
    assert winners == {1, 2}


def test_without_the_guard_a_wrong_count_is_within_reach(worlds):
    assert any(world.stable - world.right for world in worlds("unguarded"))
