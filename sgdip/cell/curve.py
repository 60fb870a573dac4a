"""What is kept of the way to the stop: a few records in each decade, summarised over the runs."""

import numpy as np

from sgdip.common.types import Array
from sgdip.stopping.records import Records, Thinning, standard_error
from sgdip.stopping.stop import Context

POINTS_A_DECADE = 30
BAND = {"q10": 0.1, "q90": 0.9, "worst": 1.0}  # quantiles of the error over the runs
_WAITING_VALUES = 2**18  # records are summarised in bulk, once their iterates hold this many numbers


class Curve:
    """Keeps the first record in each of `POINTS_A_DECADE` bins a decade, and the last record of all."""

    def __init__(self, context: Context) -> None:
        self._context, self._gauge = context, context.evaluator
        self._summaries: list[dict[str, Array]] = []
        self._waiting: list[Records] = []
        self._waiting_values = 0
        self._thinning = Thinning(POINTS_A_DECADE)
        self._end: Records | None = None  # the latest record, unless it is kept anyway

    def add(self, records: Records) -> None:
        kept = self._thinning.select(records.k)
        self._end = None if len(records.k) - 1 in kept else records[-1:]
        if not kept:
            return
        self._waiting.append(records[kept])
        self._waiting_values += self._waiting[-1].z.size
        if self._waiting_values > _WAITING_VALUES or records.k[0] == 0:  # a faulty measure fails at once
            self._summarise()

    def end_at(self, step: int) -> None:
        """Drop what follows the first point at or after this step."""
        columns = self.columns()
        count = np.searchsorted(columns["k"], step) + 1
        self._summaries = [{name: values[:count] for name, values in columns.items()}]

    def stand_still_from(self, step: int) -> None:
        """All runs have ended by this step, so the next point is that of the step itself."""
        self.end_at(step)
        self._summaries[0]["k"] = np.minimum(self._summaries[0]["k"], step)

    def columns(self) -> dict[str, Array]:
        """At the steps `k`: the mean `error` as the gauge has it, its `stderr`, the `BAND`, and the `residual`.

        Without a true solution, also the first run's `size` ‖x‖. Each further measure has its mean, and an error that
        is a user's measure has the `squared` error beside it.
        """
        if self._end:
            self._waiting.append(self._end)
            self._end = None
        if self._waiting:
            self._summarise()
        return {name: np.concatenate([part[name] for part in self._summaries]) for name in self._summaries[0]}

    def _summarise(self) -> None:
        records = Records.joined(self._waiting)
        self._waiting, self._waiting_values = [], 0
        errors = records.errors
        summary = {"k": records.k, "error": errors.mean(axis=1), "stderr": standard_error(errors)}
        if self._gauge.has_iterates:
            summary["residual"] = np.sqrt(np.mean(self._gauge.residuals_of(records) ** 2, axis=1))
            for measure in self._context.measures:
                summary[measure.name] = self._context.values(measure, records).mean(axis=1)
        if self._gauge.error.is_users:
            summary["squared"] = self._gauge.errors(records.z).mean(axis=1)
        if self._gauge.z_true is None:
            summary["size"] = np.linalg.norm(records.z[:, 0], axis=1)
        if errors.shape[1] > 1:
            summary |= zip(BAND, np.quantile(errors, list(BAND.values()), axis=1), strict=True)
        self._summaries.append(summary)
