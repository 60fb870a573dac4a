"""What is kept of the way to the stop: a few records in each decade of k, summarised over the runs."""

import numpy as np

from sgdip.common.types import Array
from sgdip.stopping.monitor import Context
from sgdip.stopping.records import Records, standard_error
from sgdip.stopping.thinning import Thinning

POINTS_A_DECADE = 30
BAND = {"q10": 0.1, "q90": 0.9, "worst": 1.0}  # quantiles of the error over the runs
_PENDING_VALUES = 2**18  # records are summarised in bulk, once their iterates hold this many numbers


class Curve:
    """Keeps the first record in each of `POINTS_A_DECADE` bins a decade, and the last record of all."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._thinning = Thinning(POINTS_A_DECADE)
        self._summaries: list[dict[str, Array]] = []  # consecutive parts of the columns
        self._pending: list[Records] = []  # kept, but not yet summarised
        self._pending_values = 0
        self._latest: Records | None = None  # the latest record, unless it is kept anyway

    def add(self, records: Records) -> None:
        """Take in the next records."""
        kept = self._thinning.select(records.k)
        self._latest = None if len(records.k) - 1 in kept else records.one(-1)
        if not kept:
            return
        self._pending.append(records[kept])
        self._pending_values += self._pending[-1].z.size
        is_start = records.k[0] == 0  # which is summarised at once, so that a faulty measure fails before any work
        if is_start or self._pending_values > _PENDING_VALUES:
            self._summarise()

    def end_at(self, step: int) -> None:
        """Drop what follows the first point at or after this step."""
        columns = self.columns()
        count = np.searchsorted(columns["k"], step) + 1
        self._summaries = [{name: values[:count] for name, values in columns.items()}]

    def stand_still_from(self, step: int) -> None:
        """End the curve at a step by which all runs have ended. The next point is then that of the step itself."""
        self.end_at(step)
        self._summaries[0]["k"] = np.minimum(self._summaries[0]["k"], step)

    def columns(self) -> dict[str, Array]:
        """Return these columns (points,), once the last record has been added. Errors are not yet `reported`.

        k                 the step
        error, stderr     the mean error and its standard error
        q10, q90, worst   the `BAND`, if there are several runs
        residual          the root mean square of ‖Ax − y‖, if there are iterates
        a measure's name  its mean, if there are iterates
        squared           the mean squared L² error, if the error is a user's measure
        size              the first run's ‖x‖, if there is no true solution
        """
        if self._latest is not None:
            self._pending.append(self._latest)
            self._latest = None
        if self._pending:
            self._summarise()
        return {name: np.concatenate([part[name] for part in self._summaries]) for name in self._summaries[0]}

    def _summarise(self) -> None:
        records = Records.joined(self._pending)
        self._pending = []
        self._pending_values = 0

        evaluator = self._context.evaluator
        errors = records.errors
        summary = {"k": records.k, "error": errors.mean(axis=1), "stderr": standard_error(errors)}
        if evaluator.has_iterates:
            summary["residual"] = np.sqrt(np.mean(evaluator.residuals_of(records) ** 2, axis=1))
            epochs = self._context.epochs(records.k[:, None])
            for measure in self._context.measures:
                summary[measure.name] = measure.values(evaluator, records.z, epochs).mean(axis=1)
        if evaluator.error.is_users:
            summary["squared"] = evaluator.errors(records.z).mean(axis=1)
        if evaluator.z_true is None:
            summary["size"] = np.linalg.norm(records.z[:, 0], axis=1)
        if errors.shape[1] > 1:
            quantiles = np.quantile(errors, list(BAND.values()), axis=1)
            summary |= zip(BAND, quantiles, strict=True)
        self._summaries.append(summary)
