"""A remainder predicate, on a clique: is the number of agents a multiple of 3?

Angluin, Aspnes, Diamadi, Fischer and Peralta, "Computation in networks of passively mobile
finite-state sensors", Distributed Computing 18 (2006).
"""

import headcount


def merge(u, v):
    """A state is whether the agent still holds its share of the sum, and a remainder."""
    total = (u[1] + v[1] * v[0]) % 3
    return ((True, total), (False, total)) if u[0] else None


protocol = headcount.Protocol.from_rules(merge, initial=(True, 1), output=lambda it: it[1] == 0)

if __name__ == "__main__":
    print(headcount.count("complete:n=99", protocol=protocol).output)
