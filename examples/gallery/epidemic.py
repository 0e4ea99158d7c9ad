"""A one-way epidemic. On a clique it takes 2(n − 1)·H(n − 1) steps on average.

Angluin, Aspnes and Eisenstat, "Fast computation by population protocols with a leader",
Distributed Computing 21 (2008).
"""

import headcount

protocol = headcount.Protocol.from_rules({("I", "S"): ("I", "I")}, symmetric=False)

if __name__ == "__main__":
    print(headcount.count("complete:n=1000", protocol=protocol, start={"I": 1, "S": "rest"}).steps)
