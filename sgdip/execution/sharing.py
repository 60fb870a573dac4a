"""Sharing the runs of one cell with cores that have nothing else to do.

A run depends only on its number, so the parts put side by side are the whole, bit for bit.
"""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from sgdip.common.types import Array
from sgdip.engines.trajectory import Advance, MayEnd, Start, Trajectory, Trials, ends_of
from sgdip.execution.forks import forked

_WORTH_SECONDS = 0.05  # a cell that has taken less is not worth a fork
_INTERLEAVED = 10  # runs, which fill the groups of a kernel

Part = Callable[[Array], tuple[Array, Array]]  # marks -> the iterates, and the steps at which its runs have ended


class Sharing(ExitStack):
    """A `Launcher` for one cell. Its parts take turns on one core until the semaphore `idle_cores` offers more."""

    def __init__(self, parts: int, idle_cores: Any) -> None:
        super().__init__()
        self.parts, self.idle_cores = parts, idle_cores
        self.borrowed, self.seconds = 0, 0.0
        self.threads = ThreadPoolExecutor(parts)
        self.callback(self.threads.shutdown, wait=False)

    def __call__(self, start: Start, trials: Trials) -> Trajectory:
        parts = [start(part) for part in _split(trials, self.parts)]
        here: list[Part] = [partial(_advanced, part.advance) for part in parts]
        away: list[Part] = []
        ends = np.full(trials.runs, np.inf)

        def advance(output_steps: Array) -> Array:
            self._borrow_cores()
            while len(away) < self.borrowed and len(here) > 1:  # a fork goes on from where the part is
                away.insert(0, self.enter_context(forked(here.pop())))
            began = time.perf_counter()
            coming = [self.threads.submit(part, output_steps) for part in away]
            replies = [part(output_steps) for part in here] + [future.result() for future in coming]
            self.seconds += time.perf_counter() - began
            iterates, ended = zip(*replies, strict=True)
            ends[:] = np.concatenate(ended)
            return np.concatenate(iterates, axis=1)

        return parts[0]._replace(advance=MayEnd(advance, ends)) if len(parts) > 1 else parts[0]

    def _borrow_cores(self) -> None:
        while self.seconds >= _WORTH_SECONDS and self.borrowed < self.parts - 1 and self.idle_cores.acquire(False):
            self.borrowed += 1
            self.callback(self.idle_cores.release)


def _split(trials: Trials, parts: int) -> list[Trials]:
    unit = _INTERLEAVED if trials.runs >= parts * _INTERLEAVED else 1
    edges = sorted({trials.runs, *(unit * round(trials.runs * part / parts / unit) for part in range(parts))})
    return [replace(trials, first_run=trials.first_run + low, runs=high - low) for low, high in pairwise(edges)]


def _advanced(advance: Advance, output_steps: Array) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):  # as in `compute`, whose setting a new thread does not inherit
        iterates = advance(output_steps)
    return iterates, np.full(iterates.shape[1], ends_of(advance))
