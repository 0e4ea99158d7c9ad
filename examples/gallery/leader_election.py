"""Leader election on a clique. It takes (n − 1)² steps on average.

Angluin, Aspnes, Diamadi, Fischer and Peralta, "Computation in networks of passively mobile
finite-state sensors", Distributed Computing 18 (2006).
"""

import headcount

protocol = headcount.Protocol.from_rules("L + L -> L + F", initial="L")

if __name__ == "__main__":
    result = headcount.count("complete:n=100", protocol=protocol)
    print(result.state_counts, result.steps)
