"""One run of a method on measured data, on the rows as they are, until its stopping rule has chosen."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sgdip.cell.follow import follow
from sgdip.cell.grid import final_step, grid_for
from sgdip.cell.outcome import chosen_parameter
from sgdip.common.types import Array
from sgdip.engines.trajectory import Trials
from sgdip.methods.method import Method
from sgdip.problems.problem import Case
from sgdip.stopping.fixed import Fixed
from sgdip.stopping.records import Gauge, resampling
from sgdip.stopping.stop import Context, Status, Stop
from sgdip.theory.forecast import Plan

Progress = Callable[[int, int], None]  # hears of the steps done, and the most that may be needed


@dataclass(frozen=True, eq=False)
class Attempt:
    method: Method
    stop: Stop
    status: Status
    x: Array
    k: float  # the epoch of x
    parameter: float | None  # what a closed form has in place of an epoch
    residual: float
    history: Array  # rows of epoch and residual
    sizes: Array  # ‖x‖ at these epochs
    rank: int | None  # of the subspace that the method itself chose

    @property
    def reached(self) -> float:
        """The last epoch that was looked at."""
        return float(self.history[-1, 0])


def attempt(case: Case, trials: Trials, on_progress: Progress, method: Method, stop: Stop, epochs: float) -> Attempt:
    epoch, last = method.epoch(case), final_step(stop, method, case, epochs)
    sizes: dict[int, float] = {}

    def advance(marks: Array) -> Array:
        z = trajectory.advance(marks)
        sizes.update(zip(marks.tolist(), np.linalg.norm(z[:, 0], axis=1), strict=True))
        return z

    with np.errstate(all="ignore"):  # an overflow is a result: the run has diverged
        start = partial(method.start, rank=None, trials=trials)
        trajectory = start(case)
        gauge = Gauge(case, "squared", trajectory.basis)
        grid = grid_for(trajectory, method, stop, epoch, last, round(epoch) if isinstance(stop, Fixed) else None)
        context = Context(method, gauge, Plan(), epoch, resampling(1), start)
        course = follow(trajectory._replace(advance=advance), stop, context, grid, lambda k: on_progress(k, last))
    curve = course.curve.columns()
    return Attempt(
        method,
        stop,
        course.status,
        x=gauge.lifted(course.choice.z),
        k=float(course.choice.k[0] / epoch),
        parameter=chosen_parameter(course, context),
        residual=float(np.sqrt(course.choice.error[0])),
        history=np.column_stack([curve["k"] / epoch, curve["residual"]]),
        sizes=np.array([sizes[k] for k in curve["k"].tolist()]),
        rank=None if trajectory.basis is None else trajectory.basis.shape[1],
    )
