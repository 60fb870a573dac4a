"""A stop that is chosen before the run."""

from typing import ClassVar

import numpy as np
from pydantic import Field, field_validator, model_validator

from sgdip.common.errors import InputError
from sgdip.common.expression import Expression
from sgdip.common.spec import bad_key
from sgdip.methods.prepared import Prepared
from sgdip.stopping.grid import Grid, Interval
from sgdip.stopping.monitor import Context, Monitor
from sgdip.stopping.records import Records
from sgdip.stopping.stop import RunResult, Stop

MOST_EPOCHS = 1e12
_INTERVAL = 1.15  # the factor by which k grows between two reports of progress; the end cannot be overshot


class Fixed(Stop):
    """Stop after a given number of epochs, or of steps."""

    title: ClassVar[str] = "a fixed number of epochs"
    needs_iterates: ClassVar[bool] = False
    takes_any_step: ClassVar[bool] = False

    epochs: Expression | None = Field(default=None, description="A number, or an expression such as 2*delta^-0.66.")
    steps: Expression | None = Field(default=None, description="In place of epochs: the number of single steps.")

    @field_validator("epochs", "steps")
    @classmethod
    def _as_a_number(cls, length: float | str | None) -> float | str | None:
        """Convert a number that YAML has read as text, as it does 2e4."""
        try:
            return None if length is None else float(length)
        except ValueError:
            return length

    @model_validator(mode="after")
    def _has_one_length(self) -> "Fixed":
        if self.epochs is None and self.steps is None:
            raise bad_key("epochs", "this key is required, or else steps")
        if self.epochs is not None and self.steps is not None:
            raise bad_key("steps", "give epochs or steps, not both")
        if isinstance(self.steps, float) and not self.steps.is_integer():
            raise bad_key("steps", f"should be a whole number, not {self.steps:g}")
        return self

    def check(self, method: Prepared) -> None:
        self.fixed_step(method)

    def fixed_step(self, method: Prepared) -> int:
        key = self._key()
        length = method.positive(f"stop: {key}", getattr(self, key))
        steps_a_unit = method.epoch if key == "epochs" else 1
        most = MOST_EPOCHS * method.epoch / steps_a_unit
        if length > most:
            raise InputError(f"stop: {key}: {length:g} is more than the {most:g} that are allowed")
        return max(1, round(length * steps_a_unit))

    def monitor(self, context: Context) -> Monitor:
        return _FixedMonitor(context, self.fixed_step(context.method))

    def reason(self, result: RunResult) -> str:
        if result.has_ended:
            cause = "the method ended by itself"
        elif result.status == "ok":
            cause = f"the fixed number of {self._key()} is done"
        else:
            cause = "no more epochs are allowed"
        return f"{result.stopped()}: {cause}."

    def _key(self) -> str:
        """Return the name of the key that is given."""
        return "epochs" if self.steps is None else "steps"


class _FixedMonitor(Monitor):
    """Keeps the latest record."""

    def __init__(self, context: Context, last_step: int) -> None:
        super().__init__(context)
        self.last_step = last_step

    def next_interval(self, k: int, grid: Grid) -> Interval:
        usual = super().next_interval(k, grid)
        return Interval(max(usual.end, _INTERVAL * k), grid)

    def update(self, records: Records) -> None:
        latest = records.one(-1)
        samples = self.context.samples
        self.keep(latest, self.context.means(latest.errors), np.zeros(samples, int), np.ones(samples, bool))
        self.done = records.k[-1] >= self.last_step
