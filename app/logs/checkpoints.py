"""Checkpoints of a compiled run: the plan, the step and every state, in one `.npz` file."""

import json
import os
import secrets
import zipfile
import zlib
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from headcount.logs.start import check_format, describe_plan, read_plan
from headcount.plans.plan import Plan, Position, json_name
from headcount.protocols.base import Protocol
from headcount.protocols.errors import InputError, RunError, explain, option
from headcount.scheduler.columns import Columns, ColumnStates

FORMAT = 1
DEFAULT_SECONDS = 60


class Checkpoints(NamedTuple):
    """Where a run saves its checkpoint, and how many seconds apart."""

    name: str
    seconds: float = DEFAULT_SECONDS
    overwrite: bool = False

    def check_is_free(self) -> None:
        name = self.name
        if os.path.lexists(name) and not (self.overwrite and os.path.isfile(name)):
            raise InputError(
                f"{name} exists already. Carry on with `headcount resume {name}`, choose another "
                f"name, or replace it with {option('overwrite', True)}."
            )


def save_checkpoint(
    name: str, plan: Plan, position: Position, failure: type[Exception] = RunError
) -> None:
    """The file is replaced in one move, so a kill leaves the old checkpoint or the new."""
    network, states = plan.network, position.states
    assert isinstance(states, Columns)
    header = describe_plan(plan) | {"format": FORMAT, "step": position.step}
    if not isinstance(network.names, range) or network.names != range(len(states)):
        header["nodes"] = [json_name(name) for name in network.names]
    arrays: dict[str, Any] = {f"state.{field}": it for field, it in states.columns().items()}
    arrays["checkpoint"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    if network.topology.pairs is not None:
        arrays["edges"] = network.topology.pairs
    target = os.path.realpath(name)
    temporary = f"{target}.{secrets.token_hex(4)}.part"
    try:
        with open(temporary, "xb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise failure(f"cannot write the checkpoint {name}: {error.strerror}.") from error
    finally:
        with suppress(OSError):
            os.remove(temporary)


def is_checkpoint(name: str) -> bool:
    with suppress(OSError, ValueError):
        if os.path.isfile(name):
            with open(name, "rb") as file:
                return file.read(2) == b"PK"
    return False


def read_checkpoint(name: str, protocol: str | Protocol[Any] | None) -> tuple[Plan, Position]:
    try:
        with open(name, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(arrays["checkpoint"].tobytes())
            check_format(name, header["format"], FORMAT)
            columns = {field: arrays[f"state.{field}"] for field in header["fields"]}
            [(agents,)] = {column.shape for column in columns.values()}
            header = {"nodes": range(agents), "edges": arrays.get("edges", "complete")} | header
        step = header["step"]
        is_whole = all(column.dtype.kind in "bi" for column in columns.values())
        if not is_whole or type(step) is not int or step < 0 or len(header["nodes"]) != agents:
            raise ValueError("its parts do not fit together")
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{name} is not a whole checkpoint ({explain(error)}).") from None
    plan = read_plan(name, header, protocol)
    return plan, Position(step, ColumnStates(plan.rules.layout, columns))


_DAMAGE = (
    *(EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError),
    *(zipfile.BadZipFile, zlib.error),
)
