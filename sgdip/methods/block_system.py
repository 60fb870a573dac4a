"""How the keys `batch`, `minibatch` and `skip_tau` divide a system into the blocks that a rule sees."""

from dataclasses import replace

import numpy as np

from sgdip.common.errors import InputError
from sgdip.common.types import Array
from sgdip.methods.row_action import RowAction
from sgdip.problems.operator import Operator
from sgdip.problems.problem import Case
from sgdip.rules.system import SKIP_TOLERANCE, System, block_data


def rows_of_a_block(keys: RowAction, case: Case) -> int:
    return len(case.y) if keys.batch == "all" else int(keys.batch)


def check_blocks(keys: RowAction, case: Case) -> None:
    """Raise an InputError if the keys ask for blocks that this case cannot have."""
    rows = len(case.y)
    if keys.minibatch and (rows_of_a_block(keys, case) > 1 or keys.mu0):
        raise InputError("minibatch: its rows change from step to step, so it takes neither batch nor mu0")
    if keys.minibatch and keys.minibatch > rows:
        raise InputError(f"minibatch: {keys.minibatch} is more than the {rows} rows")
    if case.operator.matrix_free and (keys.batch not in (1, "all") or keys.minibatch):
        raise InputError("each operator of the list is a block, so there is no batch or minibatch")
    if getattr(keys, "skip_tau", None) and case.row_noise is None:
        raise InputError("skip_tau needs the noise level")


def block_system(
    keys: RowAction, case: Case, operator: Operator, row_factors: Array, start: Array, with_norms: bool
) -> System:
    """Return the system in blocks. `operator` is the case's, with its rows scaled by `row_factors`, shape (rows,).

    The blocks' spectral norms can cost more than the runs, so they are computed only `with_norms`.
    """
    rows = len(case.y)
    batch = rows_of_a_block(keys, case)
    if operator.matrix_free:  # an operator has no entries, so its spectral norm stands in
        first_rows = operator.A.starts[:-1]
        frobenius_norms = operator.block_norms(batch)
    else:
        first_rows = np.arange(0, rows, batch)
        frobenius_norms = np.hypot.reduceat(operator.block_norms(1), first_rows)
    system = System(
        operator.A,
        row_factors * case.y,
        start,
        batch=min(keys.minibatch or batch, rows),
        is_minibatch=keys.minibatch is not None,
        block_data=block_data(frobenius_norms, operator.block_norms(batch) if with_norms else None),
    )
    skip_tau = getattr(keys, "skip_tau", None)
    if not skip_tau or case.row_noise is None:
        return system

    # The noise in a step's rows has about the norm row_noise·‖their factors‖.
    factor_norms = np.sqrt(np.add.reduceat(row_factors**2, first_rows) * system.draws_a_step)
    tolerances = skip_tau * case.row_noise * factor_norms
    return replace(system, block_data=system.block_data | {SKIP_TOLERANCE: tolerances})
