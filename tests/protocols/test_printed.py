from itertools import islice

from sequential import edges_of, interact, run_sequentially

from headcount.experiments.law import has_too_few_tokens
from headcount.protocols.counting import COUNT_EXACT, COUNT_EXACT_UNGUARDED
from headcount.protocols.printed import APPROXIMATE_PRINTED, COUNT_EXACT_PRINTED
from headcount.protocols.rules import Rules
from headcount.protocols.schedules import PAPER_SCHEDULE
from headcount.scheduler.topology import Topology


def after(protocol, agents, steps):
    states = Rules(protocol, None).first_states(agents, leader=0)
    for _ in interact(protocol, states, islice(edges_of(Topology(agents), seed=1), steps)):
        pass
    return states


def test_about_half_of_the_agents_sample_for_ever():
    states = after(APPROXIMATE_PRINTED, 200, 30_000)
    assert {state.sample.level for state in states if state.sample.is_sampling} == {1}
    assert 75 < sum(state.sample.is_sampling for state in states) < 125


def test_the_search_never_leaves_level_one():
    assert {state.bc_level for state in after(APPROXIMATE_PRINTED, 50, 10_000)} == {1}


def test_the_hang_is_reported():
    _, states = run_sequentially(APPROXIMATE_PRINTED, Topology(20), seed=1)
    assert "will sample for ever" in APPROXIMATE_PRINTED.stuck(states)


def test_two_agents_escape_the_hang_in_a_quarter_of_runs():
    ends = [run_sequentially(APPROXIMATE_PRINTED, Topology(2), seed)[1] for seed in range(400)]
    assert 70 < sum(map(APPROXIMATE_PRINTED.stable, ends)) < 130


def test_a_small_population_is_counted_although_sampling_never_ends():
    _, states = run_sequentially(COUNT_EXACT_PRINTED, Topology(20), seed=1)
    assert set(map(COUNT_EXACT_PRINTED.output, states)) == {20}
    assert COUNT_EXACT_PRINTED.details(states)["still_sampling"] > 0


def test_level_one_has_tokens_enough_for_512_agents():
    assert [has_too_few_tokens(PAPER_SCHEDULE, 1, n) for n in (512, 513)] == [False, True]


def test_a_large_population_never_settles():
    states = after(COUNT_EXACT_PRINTED, 1000, 40_000)
    assert "level 1 has too few tokens" in COUNT_EXACT_PRINTED.stuck(states)


def test_without_correction_2_many_runs_miscount():
    def miscounts(protocol):
        ends = (run_sequentially(protocol, Topology(16), seed)[1] for seed in range(12))
        return sum(protocol.output(states[0]) != 16 for states in ends)

    assert miscounts(COUNT_EXACT_UNGUARDED) >= 4
    assert miscounts(COUNT_EXACT) == 0
