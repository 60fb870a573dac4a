"""Computing cells on this machine's cores.

Threads are enough, since the kernels and BLAS release the interpreter's lock, and they share each
problem's SVD.
"""

import os
import threading
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed

from sgdip.experiment.compute import compute
from sgdip.experiment.job import Job
from sgdip.experiment.outcome import Outcome
from sgdip.problems.problem import Problem

Tasks = dict[str, tuple[Problem, Job]]
Keep = Callable[[str, Outcome], None]


def on_threads(tasks: Tasks, keep: Keep, jobs: int | None) -> Generator[tuple[str, Outcome], None, None]:
    """Yield the outcomes as they finish. Closing the generator stops the work."""
    abandoned = threading.Event()

    def poll() -> None:
        if abandoned.is_set():
            raise CancelledError

    def work(key: str) -> tuple[str, Outcome]:
        outcome = compute(*tasks[key], poll)
        keep(key, outcome)
        return key, outcome

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(jobs or cores)
    try:
        for future in as_completed([pool.submit(work, key) for key in tasks]):
            yield future.result()
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)
