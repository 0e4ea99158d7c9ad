"""The SIR epidemic, with R₀ = 2. On a large clique, the share r that falls ill is 1 − exp(−2r).

Kermack and McKendrick, "A contribution to the mathematical theory of epidemics", Proceedings of the
Royal Society A 115 (1927).
"""

import headcount

protocol = headcount.Protocol.from_rules("S + I -> I + I @ 2; I -> R @ 1")

if __name__ == "__main__":
    result = headcount.count("complete:n=2000", protocol=protocol, start={"I": 10, "S": "rest"})
    print(result.state_counts, result.reaction_time)
