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
from typing import Any, NamedTuple

import numpy as np

from sgdip.common.errors import collecting_notes, note
from sgdip.common.types import Array
from sgdip.engines.trajectory import Advance, MayEnd, Start, Trajectory, Trials, ends_of
from sgdip.execution.forks import forked

_WORTH_SECONDS = 0.05  # a cell that has taken less is not worth a fork
_INTERLEAVED_RUNS = 10  # a part with a multiple of so many runs fills the groups that a kernel interleaves


class _Reply(NamedTuple):
    """What one part of the runs gives for some output steps."""

    iterates: Array  # (output steps, runs, coordinates)
    ends: Array  # (runs,): the step at which each run has ended, or infinity
    notes: list[str]


Part = Callable[[Array], _Reply]


class Sharing(ExitStack):
    """A `Launcher` for one cell. Its parts take turns on one core until the semaphore `idle_cores` offers more."""

    def __init__(self, parts: int, idle_cores: Any) -> None:
        super().__init__()
        self.parts = parts
        self.idle_cores = idle_cores
        self.borrowed_cores = 0
        self.seconds = 0.0  # how long the cell has advanced so far
        self.threads = ThreadPoolExecutor(parts)
        self.callback(self.threads.shutdown, wait=False)

    def __call__(self, start: Start, trials: Trials) -> Trajectory:
        parts = [start(part) for part in _split(trials, self.parts)]
        if len(parts) == 1:
            return parts[0]
        local: list[Part] = [partial(_advanced, part.advance) for part in parts]
        in_forks: list[Part] = []
        ends = np.full(trials.runs, np.inf)

        def advance(output_steps: Array) -> Array:
            self._borrow_cores()
            while len(in_forks) < self.borrowed_cores and len(local) > 1:  # a fork goes on from where the part is
                in_forks.insert(0, self.enter_context(forked(local.pop())))
            began = time.perf_counter()
            futures = [self.threads.submit(part, output_steps) for part in in_forks]
            replies = [part(output_steps) for part in local] + [future.result() for future in futures]
            self.seconds += time.perf_counter() - began
            for reply in replies:
                for text in reply.notes:
                    note(text)
            ends[:] = np.concatenate([reply.ends for reply in replies])
            return np.concatenate([reply.iterates for reply in replies], axis=1)

        return parts[0]._replace(advance=MayEnd(advance, ends))

    def _borrow_cores(self) -> None:
        if self.seconds < _WORTH_SECONDS:
            return
        while self.borrowed_cores < self.parts - 1 and self.idle_cores.acquire(False):
            self.borrowed_cores += 1
            self.callback(self.idle_cores.release)


def _split(trials: Trials, parts: int) -> list[Trials]:
    """Split the runs into at most so many consecutive parts of about equal size."""
    unit = _INTERLEAVED_RUNS if trials.runs >= parts * _INTERLEAVED_RUNS else 1
    starts = {unit * round(trials.runs * part / parts / unit) for part in range(parts)}
    edges = sorted({*starts, trials.runs})
    return [replace(trials, first_run=trials.first_run + low, runs=high - low) for low, high in pairwise(edges)]


def _advanced(advance: Advance, output_steps: Array) -> _Reply:
    """Advance one part. Another thread or a fork has neither the cell's list of notes nor its NumPy error state."""
    with np.errstate(all="ignore"), collecting_notes(silently=True) as notes:
        iterates = advance(output_steps)
    return _Reply(iterates, np.full(iterates.shape[1], ends_of(advance)), notes)
