"""What `solve` returns."""

from dataclasses import dataclass
from typing import Any

from sgdip.common.types import Array
from sgdip.stopping.stop import Status


@dataclass(frozen=True, eq=False)
class Solution:
    """A reconstruction by `sgdip.solve`, with the reason for its stop.

    Read `status` and `doubts` before you trust `x`.

    Attributes
    ----------
    x : ndarray of shape (n,)
        The iterate that the stopping rule chose. An image is flat here too.
    k : float
        The epoch of `x`.
    status : {"ok", "max_epochs", "unreached", "diverged"}
        `ok` if the stopping rule chose `x`, and `max_epochs` if the limit of epochs came first. `unreached` if the
        rule could not be met, or CGLS fitted the data clearly better. `diverged` if the iterates blew up.
    reason : str
        Why the run stopped where it did, followed by a line for each doubt.
    residual : float
        ‖Ax − y‖ for this `x`.
    history : ndarray of shape (records, 2)
        The epoch and the residual at each record. It goes beyond `k` if the rule looked further before it chose.
    info : dict
        The settings that were used, with the defaults filled in: `method`, `parameters`, `stop`, `noise_level`, `seed`,
        `engine` and `rank`. A method with a `parameter` also has it under `chosen`.
    doubts : tuple of str
        The reasons why `x` may be wrong, as sentences. It is empty if there are none.
    parameter : float or None
        The α of `tikhonov`, or the rank of `tsvd`. None for an iterative method.

    Examples
    --------
    >>> import sgdip
    >>> data = sgdip.problem({"name": "phillips", "n": 100}, eps=0.01)
    >>> solution = sgdip.solve(data.A, data.y, "cgls", noise_level=data.delta)
    >>> solution.status, solution.doubts, solution.x.shape
    ('ok', (), (100,))
    >>> bool(solution.residual <= 1.01 * data.delta)
    True
    """

    x: Array
    k: float
    status: Status
    reason: str
    residual: float
    history: Array
    info: dict[str, Any]
    doubts: tuple[str, ...] = ()
    parameter: float | None = None
