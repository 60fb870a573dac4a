"""What `solve` chooses where its caller does not: the step, the sampler, and how long to go on."""

from typing import Any

import numpy as np

from sgdip.common.signatures import is_built_in
from sgdip.methods.method import Method
from sgdip.methods.osem import OSEM
from sgdip.methods.prepared import Prepared
from sgdip.methods.row_action import RowAction
from sgdip.methods.sart import SART
from sgdip.problems.operator import Operator
from sgdip.stopping.fixed import MOST_EPOCHS
from sgdip.stopping.stop import Stop

_STRIDE = 10  # an epoch does at most the work of this many Landweber steps, times ‖A‖_F/‖A‖
_LOAD = 1 / 3  # η‖Aᵢ‖² for the mean block. The scatter of SGD then adds about a tenth to the residual

_WORK = 1e10  # matrix entries visited before a run gives up
_ENTRIES_A_ROW = 200  # drawing a row costs as much as visiting this many
_FEWEST_EPOCHS, _MOST_EPOCHS_BY_ROWS, _MOST_EPOCHS_AT_ONCE = 100, 10**6, 10**5
_EPOCHS_OF_AN_OPERATOR = 10**4  # whose cost is unknown

_LEAVE_THE_STEP_OPEN = {"bounds", "x0"}


def open_parameters(method: Method, named: set[str], operator: Operator) -> dict[str, Any]:
    """A step and a sampler, unless the caller has shaped the iteration: then the defaults are a config's."""
    if not is_built_in(type(method)) or named - _LEAVE_THE_STEP_OPEN:
        return {}
    if isinstance(method, SART | OSEM) and not operator.matrix_free:  # single rows are poor, and the views unknown
        return {"batch": "all"}
    if getattr(method, "c0", None) != RowAction.model_fields["c0"].default:
        return {}
    return {"c0": f"{_step_over_c(operator):.2g}c", "sampler": "shuffle"}


def _step_over_c(operator: Operator) -> float:
    """The longest step whose scatter does not mislead a stopping rule.

    The residual jitters in proportion to η‖A‖². A rule can bear more of that the more directions the data determine,
    for which ‖A‖_F/‖A‖ stands. So the step is about c/20 for a smooth kernel of 500 rows, and c for tomography.
    """
    squares = operator.block_norms(1) ** 2
    spectral, frobenius = operator.rough_norms()
    return float(min(1, squares.max() * min(_LOAD / squares.mean(), _STRIDE * frobenius / spectral**3)))


def affordable_epochs(method: Prepared, stop: Stop) -> float:
    operator = method.case.operator
    if stop.fixed_step(method):
        return MOST_EPOCHS
    if operator.matrix_free:
        return _EPOCHS_OF_AN_OPERATOR
    entries = operator.A.size
    if stop.looks_far and method.draws_rows:  # it would take minutes on short rows
        entries += _ENTRIES_A_ROW * operator.A.shape[0]
    most = _MOST_EPOCHS_BY_ROWS if method.draws_rows else _MOST_EPOCHS_AT_ONCE
    return float(np.clip(round(_WORK / entries), _FEWEST_EPOCHS, most))
