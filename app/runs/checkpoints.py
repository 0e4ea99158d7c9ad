"""Checkpoints of a compiled run: the plan, the step and every state, in one `.npz` file."""

import json
import os
import secrets
import zipfile
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import trio

from headcount.logs.start import check_format, describe_plan, read_plan
from headcount.protocols.base import Protocol
from headcount.protocols.errors import InputError, RunError, explain
from headcount.runs.driver import Position, Run
from headcount.runs.options import Options, amount
from headcount.runs.plan import Plan
from headcount.runs.result import json_name
from headcount.scheduler.columns import Columns, Table
from headcount.scheduler.nurseries import open_plain_nursery

FORMAT = 1
DEFAULT_SECONDS = 60


@asynccontextmanager
async def saving_checkpoints(run: Run, options: Options) -> AsyncIterator[None]:
    """Save at the start, now and then, and at the end, however that comes about."""
    if (path := options.get("checkpoint")) is None:
        yield
        return
    name = os.fspath(path)
    seconds = amount("--checkpoint-every", options.get("checkpoint_every")) or DEFAULT_SECONDS
    _check_is_free(name, options.get("overwrite", False))

    async def save_now_and_then() -> None:
        while True:
            await trio.sleep(seconds)
            save(name, run)

    save(name, run, InputError)
    try:
        async with open_plain_nursery() as nursery:
            nursery.start_soon(save_now_and_then)
            yield
            nursery.cancel_scope.cancel()
    finally:
        save(name, run)


def _check_is_free(name: str, overwrite: bool) -> None:
    if os.path.lexists(name) and not (overwrite and os.path.isfile(name)):
        raise InputError(
            f"{name} exists already. Carry on with `headcount resume {name}`, choose another "
            "name, or replace it with --overwrite."
        )


def save(name: str, run: Run, failure: type[Exception] = RunError) -> None:
    """The file is replaced in one move, so a kill leaves the old checkpoint or the new."""
    network, states = run.plan.network, run.engine.states
    assert isinstance(states, Columns)
    header = describe_plan(run.plan) | {"format": FORMAT, "step": run.engine.step}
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
    plan = replace(read_plan(name, header, protocol), engine="compiled")
    return plan, Position(step, Table(plan.rules.layout, columns))


_DAMAGE = (
    *(EOFError, KeyError, OSError, RuntimeError, TypeError, ValueError),
    *(zipfile.BadZipFile, zlib.error),
)
