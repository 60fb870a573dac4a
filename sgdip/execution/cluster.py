"""Computing cells on a Dask cluster. Problems, plugins and outcomes travel with the tasks."""

import logging
import pickle
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from sgdip.cell.compute import compute
from sgdip.cell.outcome import Outcome
from sgdip.common.code_digest import source_changed
from sgdip.common.errors import InputError, RunError, exit_as_error
from sgdip.common.libraries import single_blas_thread
from sgdip.execution.cache_key import UNKNOWN, release_of, releases_for, users_modules
from sgdip.execution.workers import Finished, Keep, Tasks
from sgdip.problems.problem import Problem

CONNECT_SECONDS = 5


@contextmanager
def on_cluster(tasks: Tasks, keep: Keep, address: str) -> Iterator[Finished]:
    """Starts the work, and gives the outcomes as they finish. Leaving the block stops it."""
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise InputError("--scheduler needs the package distributed (the dask extra)") from None
    for name in {module for _, job in tasks.values() for module in users_modules(job)} - {"__main__"}:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        # A problem is a task, not scattered data, so that the scheduler can make it again when a worker dies.
        problems = {id(problem): problem for problem, _ in tasks.values()}
        sent = {at: client.submit(pickle.loads, pickle.dumps(problem), pure=False) for at, problem in problems.items()}
        keys = {
            client.submit(_on_worker, sent[id(problem)], cloudpickle.dumps(job), releases_for(job), pure=False): key
            for key, (problem, job) in tasks.items()
        }

        def finished() -> Finished:
            for future in distributed.as_completed(keys, loop=client.loop):
                keep(keys[future], outcome := _result(future, address))
                yield keys[future], outcome

        yield finished()


def _result(future: Any, address: str) -> Outcome:
    try:
        return future.result()
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(f"the cluster at {address} failed: {type(error).__name__}: {error}") from None


def _on_worker(problem: Problem, job: bytes, releases: dict[str, str]) -> Outcome:
    import distributed

    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def poll() -> None:
        if task.state == "cancelled":  # the client has left, and Dask cannot stop a running task itself
            raise CancelledError

    _require_same_code(releases, worker.address)
    single_blas_thread()
    with exit_as_error():  # or it would end the worker
        outcome = compute(problem, pickle.loads(job), poll)
    _require_same_code(releases, worker.address)  # the cell may have imported more of it
    return outcome


def _require_same_code(releases: dict[str, str], worker: str) -> None:
    """The outcome will be kept under the client's key."""
    if source_changed():
        raise RunError(f"the files of sgdip have changed since the worker at {worker} started; restart it")
    for name, wanted in releases.items():
        if wanted != UNKNOWN and (found := release_of(name)) != wanted:
            raise RunError(f"the worker at {worker} has another version of {name}: {found}, and here it is {wanted}")
