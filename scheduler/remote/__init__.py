"""Hosts in other processes. `supervisor.py` runs their sessions, and draws them from a pool."""
