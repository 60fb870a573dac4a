"""Generalised cross-validation (Golub, Heath and Wahba, 1979), for any iteration. For m rows,

    G_k = ‖Ax_k − y‖² / (m − t_k)²,

where t_k, the trace of the derivative of Ax_k by y, counts the degrees of freedom that x_k has fitted. As Girard
(1989) proposed, t_k is estimated by running the method again on y + hp, for random signs p.

The minimum of G is flat, and chance dips in it hide wild iterates. So a later iterate x replaces the choice x* only if

    m log(G*/G) > MARGIN + PRICE · ‖x − x*‖/‖x‖.

The left side counts in noise variances: fitting one more direction of pure noise gives χ₁² − 2. Correlated
noise gives much more, so x must also not lie far beyond the corner of the L-curve, where ‖Ax − y‖·‖x‖ is least.

On a well-posed system with no rows to spare, the residual and m − t vanish together, and G says nothing. There the
residual collapses, which it cannot do on a floor of noise, and the rule follows it down.
"""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from sgdip.common.types import Array
from sgdip.stopping.records import Records
from sgdip.stopping.stop import EXACT_FIT, Context, Monitor, RunMonitor, Stop

MARGIN, PRICE = 2, 50  # chosen on the eight classic problems, with other noise than that of benchmarks/solve.py
CLEARLY_WORSE = 50  # a loss, in the same unit, that chance does not explain
PATIENCE = 3  # how often a run halves its regularisation in search of a better choice
ONCE_WORSE = 1.5  # the factor of k for which it goes on once G is clearly worse
START_UP = 8  # epochs in which a residual may still rise before it falls
PAST_THE_CORNER = 2  # the most by which ‖Ax − y‖·‖x‖ may exceed its least value
COLLAPSE = 100  # a residual this many times smaller than the choice's replaces it, whatever G says
SPACING = 1.03  # the least ratio between the steps of two candidates

_NUDGE = 1e-2  # h, over the root mean square of y. A much smaller one measures the rounding errors of CGLS
_TOUCH = 1e-10  # in its place for a greedy rule, whose probe must take the same rows
_PROBED_ROWS = 2000  # a probe averages over its rows, so a large problem needs only one
_MOST_PROBES, _MOST_PROBES_BY_ROWS = 4, 2  # the traces of CGLS have outliers, and its runs are short


class GCV(Stop):
    """Generalised cross-validation, guarded against chance minima. It needs no noise level."""

    title: ClassVar[str] = "generalised cross-validation"
    why: ClassVar[str] = "nothing later was clearly better"
    looks_far: ClassVar[bool] = True
    run_by_run: ClassVar[bool] = True
    looks_back: ClassVar[bool] = True
    takes_any_step: ClassVar[bool] = False

    probes: int | None = Field(
        default=None, ge=1, le=100, description="Extra runs that estimate the trace; by default 1 to 4, by the size."
    )

    def monitor(self, context: Context) -> Monitor:
        most = _MOST_PROBES_BY_ROWS if context.method.draws_rows else _MOST_PROBES
        return _GCVWatch(context, self.probes or min(most, math.ceil(_PROBED_ROWS / len(context.evaluator.case.y))))


def signs(probe: int, rows: int) -> Array:
    return 2.0 * (np.random.RandomState(probe).random_sample(rows) < 0.5) - 1


class _Probe:
    """The same runs on y + hp. Then pᵀA(x′ − x)/h estimates t, whether or not x is linear in y."""

    def __init__(self, context: Context, p: Array) -> None:
        case = context.evaluator.case
        h = (_TOUCH if context.method.is_discontinuous else _NUDGE) * np.linalg.norm(case.y) / np.sqrt(len(p))
        self.trajectory = context.rerun(replace(case, y=case.y + h * p))
        weights = case.operator.A.T @ p / h
        # The bases differ where a method chooses its rank from the data.
        self.own_weights, self.weights = (
            weights if basis is None else weights @ basis for basis in (self.trajectory.basis, context.evaluator.basis)
        )

    def traces(self, records: Records) -> Array:
        return self.trajectory.advance(records.k) @ self.own_weights - records.z @ self.weights


class _GCVWatch(RunMonitor):
    def __init__(self, context: Context, probes: int) -> None:
        super().__init__(context)
        y, runs = context.evaluator.case.y, len(self.k)
        self.rows, self.data_norm = len(y), np.linalg.norm(y)
        self.probes = [_Probe(context, signs(number, len(y))) for number in range(probes)]
        self.score, self.residual = np.full((2, runs), np.inf)  # m log G and ‖Ax − y‖ at each run's choice
        self.chosen = np.empty(0)  # each run's iterate there
        self.corner = np.full(runs, np.inf)  # the least ‖Ax − y‖·‖x‖ of the choices that fit half of y
        self.rivalled_at = np.zeros(runs)  # the last step that was not clearly worse, or was still fitting fast
        self.latest = 0.0  # the last candidate's step

    def update(self, records: Records) -> None:
        if records.k[0] == 0:  # the start stands only until there is a candidate
            self.keep_runs(records, np.zeros(len(self.k), int), self.running)
            self.chosen = records.z[0].copy()
        candidates = records[self._spaced(records.k)]
        if not len(candidates.k):
            return
        residuals = self.context.evaluator.residuals_of(candidates)
        freedom = self.rows - np.median([probe.traces(candidates) for probe in self.probes], axis=0)
        scores = np.where(freedom > 0, 2 * self.rows * np.log(residuals / freedom), np.inf)
        for at in range(len(candidates.k)):
            self._judge(candidates[at : at + 1], scores[at], residuals[at])
        self.done = not self.running.any()

    def _spaced(self, steps: Array) -> Array:
        picked = np.zeros(len(steps), bool)
        for at, k in enumerate(steps.tolist()):
            if k > SPACING * self.latest:
                picked[at], self.latest = True, k
        return picked

    def _judge(self, record: Records, score: Array, residual: Array) -> None:
        k, z = record.k[0], record.z[0]
        gain, size = self.score - score, np.linalg.norm(z, axis=1)
        move = np.linalg.norm(z - self.chosen, axis=1) / size
        earned = (gain > MARGIN + PRICE * move) & (residual * size <= PAST_THE_CORNER * self.corner)
        exact = residual <= EXACT_FIT * self.data_norm
        better = self.running & (earned | exact | (residual < self.residual / COLLAPSE))
        self.rivalled_at[better | (gain > -CLEARLY_WORSE) | (residual < self.residual / 2)] = k
        if better.any():
            self.keep_runs(record, np.zeros(len(self.k), int), better)
            self.score[better], self.residual[better], self.chosen[better] = score[better], residual[better], z[better]
            np.minimum(self.corner, residual * size, out=self.corner, where=better & (residual <= self.data_norm / 2))
        self.running &= (k < self._horizon()) & ~exact

    def _horizon(self) -> Array:
        """How far each run looks: a long way while G is flat, and a short way once it has clearly risen."""
        start_up = START_UP * self.context.epoch
        flat = self.context.method.doubling**PATIENCE * np.maximum(self.k, start_up)
        return np.minimum(flat, ONCE_WORSE * np.maximum(self.rivalled_at, start_up))
