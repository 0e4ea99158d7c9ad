"""The voter model, updated by edges. An opinion wins with the probability of its share.

Sood, Antal and Redner, "Voter models on heterogeneous networks", Physical Review E 77 (2008).
"""

import headcount

protocol = headcount.Protocol(transition=lambda u, v: (u, u), stable="silent")

if __name__ == "__main__":
    print(headcount.count("karate", protocol=protocol, start={"yes": 0.7, "no": 0.3}).output)
