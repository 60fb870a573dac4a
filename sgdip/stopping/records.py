"""What a monitor is shown of the runs, what it answers, and the statistics over the runs."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sgdip.common.types import Array
from sgdip.engines.streams import Streams

RESAMPLES = 200  # of the bootstrap over the runs


@dataclass(frozen=True, eq=False)
class Records:
    """A batch of consecutive records of all runs."""

    k: Array  # (records,), rising steps
    errors: Array  # (records, runs)
    z: Array  # (records, runs, dimension), the iterates in their `Coordinates`

    def __getitem__(self, part: slice | list[int] | Array) -> "Records":
        return Records(self.k[part], self.errors[part], self.z[part])

    def one(self, index: int) -> "Records":
        """Return a batch of the single record at this index, which may be −1."""
        return self[index : index + 1 or None]

    @staticmethod
    def joined(batches: list["Records"]) -> "Records":
        """Return the records of consecutive batches as one batch."""
        return Records(
            np.concatenate([batch.k for batch in batches]),
            np.concatenate([batch.errors for batch in batches]),
            np.concatenate([batch.z for batch in batches]),
        )


class Choice(NamedTuple):
    """Where the runs have stopped. A sample is a row of `bootstrap_weights`, so sample 0 is the runs as they are."""

    k: Array  # (samples,), the step; its mean over the runs if each has its own
    error: Array  # (samples,), the mean error there
    stderr: float  # of error[0]
    z: Array  # (dimension,), the first run's iterate at its stop
    run_k: Array  # (runs,)
    run_errors: Array  # (runs,)
    run_z: Array | None = None  # (runs, dimension), kept only if there are further measures


@lru_cache(maxsize=4)
def bootstrap_weights(runs: int) -> Array:
    """Return weights (samples, runs), each row of which averages the runs.

    Row 0 takes each run once. The others are bootstrap resamples, of which a single run has none.
    """
    counts: list[Array] = [np.ones(runs)]
    if runs > 1:
        draws = Streams("uniform", 0, RESAMPLES, np.ones(runs)).draw(0, runs)
        counts += [np.bincount(drawn, minlength=runs) for drawn in draws]
    return np.vstack(counts) / runs


def standard_error(values: Array) -> Array:
    """Return the standard error of the mean along the last axis. That of a single value is zero."""
    count = values.shape[-1]
    return values.std(axis=-1) / np.sqrt(max(1, count - 1))
