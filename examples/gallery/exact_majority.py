"""Exact majority with four states, on any connected graph: even a lead of one wins.

Draief and Vojnović, "Convergence speed of binary interval consensus", SIAM Journal on Control and
Optimization 50 (2012).
"""

import headcount

RULES = """
A + B -> b + a                   # Strong opinions cancel out.
A + b -> a + A;  B + a -> b + B  # They win weak ones over, and move on.
A + a -> a + A;  B + b -> b + B;  a + b -> b + a
"""
protocol = headcount.Protocol.from_rules(
    RULES, output=str.upper, stable=lambda states: len(set(map(str.upper, states))) == 1
)

if __name__ == "__main__":
    print(headcount.count("karate", protocol=protocol, start={"A": 18, "B": 16}).output)
