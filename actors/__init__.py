"""The agent task and the messages that reach it."""
