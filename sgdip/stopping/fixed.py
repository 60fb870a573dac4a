"""A stop that is chosen before the run."""

from typing import ClassVar

import numpy as np
from pydantic import Field, field_validator

from sgdip.common.errors import InputError
from sgdip.common.expression import Expression
from sgdip.methods.prepared import Prepared
from sgdip.stopping.grid import Grid, Interval
from sgdip.stopping.records import Records
from sgdip.stopping.stop import Context, Monitor, RunResult, Stop

MOST_EPOCHS = 1e12
_INTERVAL = 1.15  # the factor by which k grows between two reports of progress; the end cannot be overshot


class Fixed(Stop):
    """Stop after a given number of epochs."""

    title: ClassVar[str] = "a fixed number of epochs"
    needs_iterates: ClassVar[bool] = False
    takes_any_step: ClassVar[bool] = False

    epochs: Expression = Field(description="A number, or an expression such as 2*delta^-0.66.")

    @field_validator("epochs")
    @classmethod
    def _as_a_number(cls, epochs: float | str) -> float | str:
        """YAML reads 2e4 as text."""
        try:
            return float(epochs)
        except ValueError:
            return epochs

    def check(self, method: Prepared) -> None:
        self.fixed_step(method)

    def fixed_step(self, method: Prepared) -> int:
        epochs = method.positive("stop: epochs", self.epochs)
        if epochs > MOST_EPOCHS:
            raise InputError(f"stop: epochs: {epochs:g} is more than the {MOST_EPOCHS:g} that are allowed")
        return max(1, round(epochs * method.epoch))

    def monitor(self, context: Context) -> Monitor:
        return _FixedWatch(context, self.fixed_step(context.method))

    def reason(self, run_result: RunResult) -> str:
        cause = "the fixed number of epochs is done" if run_result.status == "ok" else "no more epochs are allowed"
        if run_result.has_ended:
            cause = "the method ended by itself"
        return f"{run_result.stopped()}: {cause}."


class _FixedWatch(Monitor):
    def __init__(self, context: Context, last_step: int) -> None:
        super().__init__(context)
        self.last_step = last_step

    def next_interval(self, k: int, grid: Grid) -> Interval:
        usual = super().next_interval(k, grid)
        return Interval(max(usual.end, _INTERVAL * k), grid)

    def update(self, records: Records) -> None:
        last, everywhere = records[-1:], np.ones(len(self.k), bool)
        self.keep(last, self.context.means(last.errors), np.zeros(len(self.k), int), everywhere)
        self.done = records.k[-1] >= self.last_step
