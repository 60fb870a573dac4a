"""A stop that is chosen before the run."""

import numpy as np
from pydantic import Field

from sgdip.stopping.base import Context, Stop, Watch
from sgdip.stopping.records import Records


class Fixed(Stop):
    """Stop after a given number of epochs."""

    epochs: float = Field(gt=0, le=1e12)

    def last_step(self, epoch: float) -> int:
        return max(1, round(self.epochs * epoch))

    def watch(self, context: Context) -> Watch:
        return _FixedWatch(context, self.last_step(context.epoch))


class _FixedWatch(Watch):
    def __init__(self, context: Context, last_step: int) -> None:
        super().__init__(context)
        self.last_step = last_step

    def see(self, records: Records) -> None:
        last, everywhere = records[-1:], np.ones(len(self.k), bool)
        self.keep(last, last.errors @ self.context.weights, np.zeros(len(self.k), int), everywhere)
        self.done = records.k[-1] >= self.last_step
