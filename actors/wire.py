"""Batches as bytes, for transports that leave the process.

The format is JSON. A batch is an array, a message is an array that starts with its name, and a
state is an array of its members. Decoding builds only messages and states of the known layout.
"""

from collections.abc import Callable

import msgspec

from headcount.actors.messages import (
    Answer,
    Batch,
    Deliver,
    Message,
    Offer,
    Report,
    SetState,
    Spawn,
    State,
)
from headcount.protocols.layout import Layout


class MalformedMessage(Exception):
    """Bytes from a transport are no batch of this run's messages."""


class Codec:
    """Encodes and decodes the batches of a run whose states have this layout."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._encode = msgspec.json.Encoder().encode
        self._decode = msgspec.json.Decoder(Batch).decode

    def encode(self, batch: Batch) -> bytes:
        try:
            return self._encode(batch)
        except ValueError:
            # Python refuses to write a very long integer in decimal, but not in hexadecimal.
            return self._encode(_with_states(batch, _in_hexadecimal))

    def decode(self, data: bytes) -> Batch:
        """Raises `MalformedMessage` for anything that `encode` does not write."""
        try:
            return _with_states(self._decode(data), self._layout.from_data)
        except (ValueError, TypeError, RecursionError) as error:
            raise MalformedMessage(str(error)) from None


def _with_states(batch: Batch, convert: Callable[[State], State]) -> Batch:
    def converted(message: Message) -> Message:
        match message:
            case Offer(first, state) | Spawn(first, state) | Answer(first, state):
                return type(message)(first, convert(state))
            case Deliver(agent, SetState(state)):
                return Deliver(agent, SetState(convert(state)))
        return message

    # Most messages are reports, and `match` takes longer than the rest of their decoding.
    messages = [
        Report(it.ticket, convert(it.state)) if type(it) is Report else converted(it)
        for it in batch.messages
    ]
    return msgspec.structs.replace(batch, messages=tuple(messages))


def _in_hexadecimal(value: State) -> State:
    if isinstance(value, tuple):
        return [_in_hexadecimal(member) for member in value]
    return hex(value) if type(value) is int and value.bit_length() > 64 else value
