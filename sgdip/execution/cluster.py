"""Computing cells on a Dask cluster. Problems, users' code and outcomes travel with the tasks."""

import logging
import pickle
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from sgdip.cell.job import Job
from sgdip.cell.outcome import Outcome
from sgdip.common.code_digest import source_changed
from sgdip.common.code_origin import NUMERICAL_PACKAGES, package_of_module, version_of
from sgdip.common.errors import InputError, RunError
from sgdip.common.libraries import single_blas_thread
from sgdip.common.value_digest import Traced, ValueDigests
from sgdip.config.plugins import PLUGIN_PREFIX
from sgdip.execution.workers import Finished, Save, Tasks, compute_with_notes
from sgdip.problems.problem import Problem

CONNECT_SECONDS = 5


@contextmanager
def on_cluster(tasks: Tasks, save: Save, address: str) -> Iterator[Finished]:
    """Start the work, and give the outcomes as they finish. Leaving the block stops it."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs the package distributed (the dask extra)") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        # A problem is a task, not scattered data, so that the scheduler can make it again when a worker dies.
        problems = {id(problem): problem for problem, _ in tasks.values()}
        sent = {at: client.submit(pickle.loads, pickle.dumps(problem), pure=False) for at, problem in problems.items()}
        digests = ValueDigests()
        keys = {}  # by the future of each cell
        may_be_cached = {}
        for key, (problem, job) in tasks.items():
            traced = digests.of(job)
            pickled, may_be_cached[key] = _pickled(job, traced.modules)
            keys[client.submit(_on_worker, sent[id(problem)], pickled, versions_for(traced), pure=False)] = key

        def finished() -> Finished:
            for future in distributed.as_completed(keys, loop=client.loop):
                key = keys[future]
                outcome = _result(future, address)
                if may_be_cached[key]:
                    save(key, outcome)
                yield key, outcome

        yield finished()


def versions_for(traced: Traced) -> dict[str, str]:
    """Return the version of every library that a job's code comes from."""
    return {package: version_of(package) for package in sorted({*NUMERICAL_PACKAGES, *traced.packages})}


def _pickled(job: Job, users_modules: set[str]) -> tuple[bytes, bool]:
    """Pickle a job with the code of the user's modules, and say whether all of that code is in the pickle.

    A module that holds a compiled function cannot be sent. The worker then imports its own copy, which may differ.
    """
    try:
        return _pickled_with(job, users_modules), True
    except (TypeError, ValueError, pickle.PicklingError):
        plugins = [name for name in users_modules if name.startswith(PLUGIN_PREFIX)]
        return _pickled_with(job, plugins), False


def _pickled_with(job: Job, modules: Iterable[str]) -> bytes:
    import cloudpickle

    with ExitStack() as stack:
        for name in set(modules) - cloudpickle.list_registry_pickle_by_value():
            module = sys.modules.get(name)
            if module is not None and package_of_module(module) is None:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(job))


def _result(future: Any, address: str) -> Outcome:
    try:
        return future.result()
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(f"the cluster at {address} failed: {type(error).__name__}: {error}") from None


def _on_worker(problem: Problem, pickled_job: bytes, versions: dict[str, str]) -> Outcome:
    import distributed

    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def poll() -> None:
        if task.state == "cancelled":  # the client has left, and Dask cannot stop a running task itself
            raise CancelledError

    _require_same_code(versions, worker.address)
    single_blas_thread()
    outcome = compute_with_notes(problem, pickle.loads(pickled_job), poll)
    _require_same_code(versions, worker.address)  # the cell may have imported more of sgdip
    return outcome


def _require_same_code(versions: dict[str, str], worker: str) -> None:
    """Require that the worker has the client's libraries, since the outcome will be cached under the client's key."""
    if source_changed():
        raise RunError(f"the files of sgdip have changed since the worker at {worker} started; restart it")
    for name, wanted in versions.items():
        found = version_of(name)
        if found != wanted:
            raise RunError(f"the worker at {worker} has another version of {name}: {found}, and here it is {wanted}")
