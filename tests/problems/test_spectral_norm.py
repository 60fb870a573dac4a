import numpy as np
import pytest
import scipy

from sgdip.problems.matrix_free import as_matrix_or_operator
from sgdip.problems.operator import Operator
from sgdip.problems.spectral_norm import spectral_norm
from sgdip.problems.tomography import tomography

RNG = np.random.default_rng(0)
SCAN = tomography(40, [10, 50, 95], rays=60)[0]
CLUSTERED = scipy.sparse.diags_array([1.0, 1.0], offsets=[0, 1], shape=(500, 501), format="csr")
MATRICES = {
    "a view, whose Gram matrix is banded": SCAN[:60],
    "several views": SCAN,
    "a cluster that Lanczos' method gives up on": CLUSTERED[RNG.permutation(500)],
    "a tall band": scipy.sparse.csr_array(CLUSTERED.T),
    "small and dense": RNG.standard_normal((30, 7)),
    "large and dense": RNG.standard_normal((600, 650)),
    "tiny entries": 1e-20 * RNG.standard_normal((600, 650)),
    "a zero sparse block": scipy.sparse.csr_array((300, 400)),
    "a zero dense block": np.zeros((600, 600)),
}


@pytest.mark.parametrize("name", MATRICES)
def test_every_method_gives_the_norm_to_rounding(name):
    A = MATRICES[name]
    expected = np.linalg.norm(A if isinstance(A, np.ndarray) else A.toarray(), 2)
    assert abs(spectral_norm(A) - expected) <= 1e-13 * expected


def test_a_view_needs_neither_lanczos_nor_a_dense_eigensolver(monkeypatch):
    monkeypatch.setattr("scipy.sparse.linalg.eigsh", None)
    monkeypatch.setattr("numpy.linalg.eigvalsh", None)
    assert Operator(tomography(160, 3)[0]).block_norms(226).min() > 10


def test_blocks_are_counted_as_their_norms_are():
    A = MATRICES["small and dense"]
    for operator in (Operator(A), Operator(as_matrix_or_operator([A[:4], A[4:]], "A"))):
        for batch in (1, 7, 30, 31):
            assert operator.block_count(batch) == len(operator.block_norms(batch))
