"""A threshold predicate, on a clique: do at least five agents start with a 1?

Angluin, Aspnes, Diamadi, Fischer and Peralta, "Computation in networks of passively mobile
finite-state sensors", Distributed Computing 18 (2006).
"""

import headcount


def gather(a, b):
    if a + b >= 5:
        return 5, 5
    return (a + b, 0) if a and b else None


protocol = headcount.Protocol.from_rules(gather, output=lambda count: count == 5)

if __name__ == "__main__":
    print(headcount.count("complete:n=100", protocol=protocol, start={1: 5, 0: "rest"}).output)
