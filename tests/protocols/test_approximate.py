from itertools import count

import pytest
from hypothesis import given
from sequential import run_sequentially
from strategies import connected_topologies, seeds

from headcount.protocols import NO_BIT, Coin, Estimate, estimate
from headcount.protocols.approximate import APPROXIMATE, Sample, use_bit
from headcount.protocols.arithmetic import bits


def after_bits(*drawn):
    sample = Sample()
    for bit in drawn:
        sample = use_bit(sample, bit)
    return sample


def searcher(drew, at):
    return Estimate(Coin(), Sample(False, True, *drew, bits(drew[0])), *at)


def positions(pair):
    return [(state.bc_level, state.bc_group) for state in pair]


def test_ones_raise_the_level_until_a_zero():
    assert after_bits(1, NO_BIT, 1, 0) == Sample(True, True, level=3)


def test_group_bits_come_lowest_first():
    assert after_bits(1, 1, 1, 1, 0, 1, 1, 0) == Sample(False, True, 5, 0b011, 3)


def test_correction_1_level_one_ends_without_a_group_bit():
    assert after_bits(0) == Sample(False, True, 1, 0, 0)


def test_a_finished_agent_ignores_further_bits():
    assert after_bits(1, 0, 1, 1, 0, 1) == after_bits(1, 0, 1)


def test_correction_5_agents_start_white_and_groups_start_at_zero():
    first = APPROXIMATE.initial
    assert (first.coin.black, first.sample.group, first.bc_group) == (False, 0, 0)


def test_a_sampling_agent_hears_no_broadcast():
    assert positions(estimate(searcher((1, 0), at=(4, 2)), Estimate())) == [(4, 2), (1, 0)]


def test_no_coin_is_tossed_once_both_have_sampled():
    u, v = estimate(searcher((5, 0), at=(2, 0)), searcher((5, 0), at=(2, 0)))
    assert u.coin == v.coin == Coin()


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("one", "other", "reached"),
    [
        pytest.param(((9, 0), (3, 1)), ((9, 0), (2, 1)), (3, 1), id="the higher level spreads"),
        pytest.param(((9, 0), (3, 1)), ((9, 0), (3, 2)), (3, 2), id="the higher group spreads"),
        pytest.param(((9, 0), (3, 1)), ((3, 1), (1, 0)), (3, 2), id="whoever drew it advances"),
        pytest.param(((3, 1), (3, 1)), ((3, 2), (3, 1)), (3, 2), id="it advances only once"),
        pytest.param(((3, 3), (3, 3)), ((9, 0), (1, 0)), (4, 0), id="the last group ends a level"),
    ],
)
def test_the_search(one, other, reached, order):
    assert positions(estimate(*[searcher(*one), searcher(*other)][::order])) == [reached, reached]


@given(connected_topologies(max_nodes=12), seeds)
def test_everyone_outputs_the_level_of_the_first_missing_pair(topology, seed):
    _, states = run_sequentially(APPROXIMATE, topology, seed)
    drawn = {(state.sample.level, state.sample.group) for state in states}
    pairs = ((level, group) for level in count(1) for group in range(1 << bits(level)))
    level, _ = next(pair for pair in pairs if pair not in drawn)
    assert set(map(APPROXIMATE.output, states)) == {level}
