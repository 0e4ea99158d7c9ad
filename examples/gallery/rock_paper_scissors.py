"""Rock, paper, scissors. On a clique the three take turns, until one is left.

Each step shrinks the mean product of their numbers by the factor 1 − 6 / (n(n − 1)).

Czyzowicz, Gąsieniec, Kosowski, Kranakis, Spirakis and Uznański, "On convergence and threshold
properties of discrete Lotka-Volterra population protocols", ICALP 2015.
"""

import headcount

protocol = headcount.Protocol.from_rules("R + S -> 2R; S + P -> 2S; P + R -> 2P")

if __name__ == "__main__":
    result = headcount.count("complete:n=100", protocol=protocol, start="R=50,P=25,S=25")
    print(result.output, result.time)
