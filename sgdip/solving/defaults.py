"""What `solve` chooses where its caller does not: the step, the sampler, and how long to go on."""

from typing import Any

import numpy as np

from sgdip.common.signatures import is_built_in
from sgdip.methods.method import Method
from sgdip.methods.prepared import Prepared, prepare
from sgdip.methods.row_action import RowAction
from sgdip.problems.operator import Operator
from sgdip.problems.problem import Case
from sgdip.stopping.fixed import MOST_EPOCHS
from sgdip.stopping.stop import Stop

# The two limits on the default step size η.
_MOST_LANDWEBER_STEPS = 10  # an epoch moves x at most as far as this many Landweber steps, times ‖A‖_F/‖A‖
_MOST_RELAXATION = 1 / 3  # η‖Aᵢ‖² for the mean row. The scatter of SGD then adds about a tenth to the residual

# The default limit of epochs.
_BUDGET = 1e10  # matrix entries that a run may visit
_COST_OF_A_DRAW = 200  # drawing a row takes as long as visiting this many entries
_FEWEST_EPOCHS = 100
_MOST_EPOCHS_BY_ROWS = 10**6
_MOST_EPOCHS_BY_FULL_STEPS = 10**5
_EPOCHS_OF_AN_OPERATOR = 10**4  # whose cost is unknown

_KEYS_THAT_LEAVE_THE_STEP_OPEN = {"bounds", "x0"}


def open_parameters(method: Method, named: set[str], case: Case) -> dict[str, Any]:
    """Choose a step and a sampler, or a block size, for a built-in method.

    `named` holds the parameters that the caller gave. If they shape the iteration, the others keep a config's defaults.
    """
    if not is_built_in(type(method)) or named - _KEYS_THAT_LEAVE_THE_STEP_OPEN:
        return {}
    if prepare(method, case).needs_blocks and not case.operator.matrix_free:
        return {"batch": "all"}  # single rows serve it poorly, and which rows form a view is unknown
    if getattr(method, "c0", None) != RowAction.model_fields["c0"].default:  # it has a step of its own, or none
        return {}
    return {"c0": f"{_step_over_c(case.operator):.2g}c", "sampler": "shuffle"}


def _step_over_c(operator: Operator) -> float:
    """Return the longest step whose scatter does not mislead a stopping rule, in units of c = 1/max‖Aᵢ‖².

    The residual jitters in proportion to η‖A‖². A rule can bear more of that the more directions the data determine,
    for which ‖A‖_F/‖A‖ stands. So the step is about c/20 for a smooth kernel of 500 rows, and c for tomography.
    """
    squared_norms = operator.block_norms(1) ** 2
    spectral, frobenius = operator.rough_norms()
    step = min(_MOST_RELAXATION / squared_norms.mean(), _MOST_LANDWEBER_STEPS * frobenius / spectral**3)
    return float(min(1, squared_norms.max() * step))


def affordable_epochs(method: Prepared, stop: Stop) -> float:
    """Return the most epochs of a run whose caller has set no limit."""
    operator = method.case.operator
    if stop.fixed_step(method):
        return MOST_EPOCHS
    if operator.matrix_free:
        return _EPOCHS_OF_AN_OPERATOR
    cost_of_an_epoch = operator.A.size  # of a sparse matrix, its stored entries
    if stop.looks_far and method.draws_rows:  # it would take minutes on short rows
        cost_of_an_epoch += _COST_OF_A_DRAW * operator.A.shape[0]
    most = _MOST_EPOCHS_BY_ROWS if method.draws_rows else _MOST_EPOCHS_BY_FULL_STEPS
    return float(np.clip(round(_BUDGET / cost_of_an_epoch), _FEWEST_EPOCHS, most))
