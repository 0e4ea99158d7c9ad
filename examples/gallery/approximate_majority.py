"""Approximate majority: a clear majority wins, in O(log n) parallel time.

Angluin, Aspnes and Eisenstat, "A simple population protocol for fast robust approximate majority",
Distributed Computing 21 (2008).
"""

import headcount

protocol = headcount.Protocol.from_rules("A + B -> U + U; A + U -> A + A; B + U -> B + B")

if __name__ == "__main__":
    result = headcount.count("complete:n=1000", protocol=protocol, start={"A": 600, "B": 400})
    print(result.state_counts, result.time)
