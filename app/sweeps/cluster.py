"""Workers on a Dask cluster. They need headcount installed, and share nothing else with us."""

import pickle
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from importlib.metadata import version
from typing import Any

from distributed import Client, KilledWorker

from headcount.protocols.errors import HeadcountError, InputError, RunError, explain, option
from headcount.sweeps.dispatch import Done, Pool, dispatch, run_batch
from headcount.sweeps.rows import Row
from headcount.sweeps.trials import Trial, TrialRunner

#: Seconds for which a scheduler may keep us waiting.
TIMEOUT = 4
#: Batches that the scheduler holds at a time: more than most clusters have threads.
CAPACITY = 2000


def run_on_cluster(
    runner: TrialRunner, trials: Sequence[Trial], address: str, notify: Callable[[str], None]
) -> Generator[Row, None, None]:
    with _connect(address) as client:
        try:
            if not client.nthreads():
                notify(f"Waiting for a worker to join. Start one with: dask worker {address}")
            # As a task's result, the runner can be made again if the worker that holds it dies.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                shared = client.submit(_receive, pickle.dumps(runner), pure=False)
            executor, ours = client.get_executor(pure=False), version("headcount")
            submit = partial(executor.submit, _run, shared, ours)
            yield from dispatch(Pool(submit, CAPACITY, KilledWorker), trials)
        except HeadcountError:
            raise
        except Exception as error:
            if isinstance(error, CancelledError) or client.status != "running":
                raise RunError(f"lost the Dask scheduler at {address}.") from error
            raise RunError(
                f"the cluster at {address} cannot run the trials: {explain(error)}. Its scheduler "
                "and workers need the same Python, headcount and libraries as this machine."
            ) from error


def _connect(address: str) -> Any:
    try:
        return Client(address, timeout=TIMEOUT, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {explain(error)}. Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786, or leave out "
            f"{option('cluster')}."
        ) from error


def _receive(pickled: bytes) -> TrialRunner:
    runner: TrialRunner = pickle.loads(pickled)
    return runner


def _run(runner: TrialRunner, wanted: str, batch: list[Trial]) -> Done:
    if (found := version("headcount")) != wanted:
        raise RunError(f"a worker has headcount {found}, and this is {wanted}. Install the same.")
    return run_batch(runner.run, batch)
