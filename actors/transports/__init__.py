"""Transports carry batches of messages between the hosts and the coordinator.

The *coordinator* is the process that holds the scheduler and the observer. `base.py` says what a
transport must do, and `memory.py` is the simplest one. `remote.py` is the one between processes.
It sends its bytes over a connection: `pipes.py` or `redis.py`.
"""
