"""Population protocols on graphs: anonymous trio actors that count themselves exactly."""

from headcount import aio
from headcount.plans.verdict import Status
from headcount.protocols.base import Protocol
from headcount.protocols.errors import (
    HeadcountError,
    InputError,
    ProtocolError,
    RunError,
    TransitionError,
)
from headcount.runs.api import count, open_population, run
from headcount.runs.events import Event, Subscription
from headcount.runs.population import Population
from headcount.runs.result import Result, Snapshot
from headcount.sweeps.api import sweep

__all__ = [
    "Event",
    "HeadcountError",
    "InputError",
    "Population",
    "Protocol",
    "ProtocolError",
    "Result",
    "RunError",
    "Snapshot",
    "Status",
    "Subscription",
    "TransitionError",
    "aio",
    "count",
    "open_population",
    "run",
    "sweep",
]
