"""A trio app with a population inside: python examples/trio_app.py

One task follows the leader's events and another takes snapshots, while the main task scripts a
first meeting, starts the run, and pauses it to question an agent.
"""

import trio

import headcount


async def follow_the_leader(events: headcount.Subscription) -> None:
    async with events:
        async for event in events:
            changes = event.u if event.initiator == 0 else event.v
            if "bc_level" in changes:
                print(f"step {event.step:>5}: the leader moves to level {changes['bc_level'][1]}")


async def report_phases(population: headcount.Population) -> None:
    phase = None
    while phase != "stable":
        snapshot = await population.snapshot()
        if snapshot.phase != phase:
            phase = snapshot.phase
            print(f"step {snapshot.step:>5}: {phase}")
        await trio.sleep(0.02)


async def main() -> None:
    async with (
        headcount.open_population("karate", seed=1, leader=0) as population,
        trio.open_nursery() as nursery,
    ):
        meeting = await population.interact(0, 1)
        print(f"step {meeting.step:>5}: a scripted meeting changes {meeting.u}")

        nursery.start_soon(follow_the_leader, population.events(node=0, field="bc_level"))
        nursery.start_soon(report_phases, population)
        await population.start(rate=2000)
        await trio.sleep(0.5)

        await population.pause()
        state = await population.ask(33)
        print(f"step {population.step:>5}: paused; agent 33 holds {state.blue:,} blue tokens")
        await population.resume()

        result = await population.wait()
    print(f"The agents count {result.output}, after {result.steps:,} steps.")


if __name__ == "__main__":
    trio.run(main)
