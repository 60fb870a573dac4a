"""Computing cells on a Dask cluster. Problems, plugins and outcomes travel with the tasks."""

import logging
import pickle
import sys
from collections.abc import Generator

from sgdip.common.blas import single_blas_thread
from sgdip.common.errors import InputError, RunError
from sgdip.execution.store import shared_code_digest
from sgdip.execution.workers import Keep, Tasks
from sgdip.experiment.compute import compute
from sgdip.experiment.outcome import Outcome
from sgdip.problems.problem import Problem

CONNECT_SECONDS = 5


def on_cluster(tasks: Tasks, keep: Keep, address: str) -> Generator[tuple[str, Outcome], None, None]:
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise InputError("--scheduler needs the package distributed (the dask extra)") from None
    for name in {type(part).__module__ for _, job in tasks.values() for part in job.specs()}:
        if name != "__main__" and not name.startswith("sgdip."):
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
            client.submit(_on_worker, sent[id(problem)], cloudpickle.dumps(job), shared_code_digest(), pure=False): key
            for key, (problem, job) in tasks.items()
        }
        for future in distributed.as_completed(keys, loop=client.loop):
            try:
                outcome = future.result()
            except InputError:
                raise
            except Exception as error:
                raise RunError(f"the cluster at {address} failed: {type(error).__name__}: {error}") from None
            keep(keys[future], outcome)
            yield keys[future], outcome


def _on_worker(problem: Problem, job: bytes, code_digest: str) -> Outcome:
    if code_digest != shared_code_digest():
        raise RunError("a worker has another version of sgdip")
    single_blas_thread()
    return compute(problem, pickle.loads(job))
