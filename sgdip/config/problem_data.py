"""A test problem's matrix, solution and data, for use outside an experiment."""

from dataclasses import dataclass
from typing import Any

from sgdip.common.libraries import single_blas_thread
from sgdip.common.spec import Spec
from sgdip.common.types import Array, Matrix
from sgdip.config.model import Eps, Nu, ProblemSpec
from sgdip.config.source import Source
from sgdip.problems.noise import Noise


class _Request(Spec):
    problem: ProblemSpec
    nu: Nu
    eps: Eps
    noise: Noise = Noise()


@dataclass(frozen=True, eq=False)
class Data:
    """What `sgdip.problem` returns: a system y = Ax + noise, as an experiment runs on it.

    Attributes
    ----------
    A : ndarray or scipy.sparse.csr_array of shape (m, n)
        The matrix. It is a copy, which you may change.
    x : ndarray of shape (n,)
        The true solution x†.
    y : ndarray of shape (m,)
        The noisy data.
    delta : float
        The Euclidean norm of the noise.
    weights : ndarray of shape (n,)
        The quadrature weights of a problem in L², and otherwise ones.

    Examples
    --------
    >>> import sgdip
    >>> data = sgdip.problem({"name": "gaussian", "rows": 30, "n": 5})
    >>> data.A.shape, data.delta
    ((30, 5), 0.0)
    """

    A: Matrix
    x: Array
    y: Array
    delta: float
    weights: Array


def data_of(keys: dict[str, Any]) -> Data:
    """Build the system for the keys `problem`, `nu`, `eps` and `noise`, in the user's variable."""
    source = Source.of("sgdip.problem", keys)
    request = source.validate(_Request, source.data)
    if request.noise.draws > 1:
        raise source.error(("noise", "draws"), "this gives one draw; choose it by seed")
    if isinstance(request.problem.n, list):
        raise source.error(("problem", "n"), "this gives one problem; choose one size")
    with source.blaming():
        problem = request.problem.build(source.folder)
        noise = request.noise.read(source.folder, problem.operator.A.shape[0])
        with single_blas_thread():  # the SVD is kept for experiments, and must have their bits
            case = problem.case(request.nu, request.eps, noise)
    assert case.x_true is not None and case.delta is not None
    A = problem.operator.A
    root = problem.root_weights
    unweighted = type(A)(A.multiply(root)) if problem.operator.sparse else A * root  # a copy, as experiments share A
    return Data(A=unweighted, x=case.x_true / root, y=case.y, delta=case.delta, weights=root**2)
