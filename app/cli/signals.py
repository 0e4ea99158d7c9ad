"""How the commands take Ctrl-C and SIGTERM."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def terminate_like_interrupt() -> Iterator[None]:
    """A batch system's SIGTERM should leave as tidy a log as Ctrl-C does."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def nothing_to_tidy() -> Iterator[None]:
    """Let Ctrl-C kill the process. Python's handler would wait for a long numpy call to return."""
    before = signal.getsignal(signal.SIGINT)
    if before is signal.default_int_handler:  # A background job ignores it, and must go on so.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
