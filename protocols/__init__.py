"""Protocols, and the parts to write your own from. Pure: no I/O, no trio, no graph."""

from headcount.protocols.approximate import Estimate, estimate
from headcount.protocols.base import Protocol
from headcount.protocols.counting import count_exact
from headcount.protocols.invariants import conserved, each_agent, whole_population
from headcount.protocols.random_bits import NO_BIT, Coin, toss
from headcount.protocols.restarts import with_restarts
from headcount.protocols.schedules import Schedule
from headcount.protocols.survey import Survey, union

__all__ = [
    "NO_BIT",
    "Coin",
    "Estimate",
    "Protocol",
    "Schedule",
    "Survey",
    "conserved",
    "count_exact",
    "each_agent",
    "estimate",
    "toss",
    "union",
    "whole_population",
    "with_restarts",
]
