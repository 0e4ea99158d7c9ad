"""A phase clock with a leader. Each phase takes Θ(log n) parallel time, and all agents keep close.

Angluin, Aspnes and Eisenstat, "Fast computation by population protocols with a leader",
Distributed Computing 21 (2008).
"""

import headcount

PHASES = 16


def tick(u, v):
    (_, heard), (leads, own) = u, v
    if leads:
        return (u, (True, (own + 1) % PHASES)) if heard == own else None
    return (u, (False, heard)) if (heard - own) % PHASES <= PHASES // 2 else None


protocol = headcount.Protocol(
    initial=lambda is_leader, _: (is_leader, 0), transition=tick, output=lambda agent: agent[1]
)

if __name__ == "__main__":
    result = headcount.count("complete:n=500", protocol=protocol, max_steps=20_000)
    print(sorted(set(result.outputs.values())))
