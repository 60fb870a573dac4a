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
    """y = Ax + noise, where the noise has the norm `delta`."""

    A: Matrix
    x: Array
    y: Array
    delta: float
    weights: Array  # of the quadrature, for a problem in L²; otherwise ones


def data_of(keys: dict[str, Any]) -> Data:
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
    A, root = problem.operator.A, problem.root_weights
    unweighted = type(A)(A.multiply(root)) if problem.operator.sparse else A * root  # a copy, as experiments share A
    return Data(unweighted, case.x_true / root, case.y, case.delta, root**2)
