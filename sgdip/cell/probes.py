"""Two directions that stand for all that a subspace drops.

If the dropped part of x moves by d, the squared error changes by ‖d‖² − 2⟨d, x† − x₀⟩. Coordinates that have hardly
moved do not act back on the run. So a basis that holds the dropped part of x† − x₀ gives the second term, whatever
the rule. And d lies, on average, along the dropped part of Aᵀ(y − Ax₀), which gives the first. Neither direction
needs the singular vectors that are dropped, so a partial SVD will do.
"""

from copy import copy

import numpy as np

from sgdip.methods.prepared import Prepared
from sgdip.methods.prepared_rule import PreparedRule
from sgdip.problems.operator import Spectrum
from sgdip.rules.system import with_vector

_PROBES = 2


def with_probes(method: Prepared, rank: int) -> Prepared:
    """The same method on the same data. The last directions of its subspace of this rank are the probes."""
    assert isinstance(method, PreparedRule) and method.spectrum is not None
    (operator, scale), (y, x_true) = method.scaled, method.case.shifted(method.origin)
    U, sigma, V = method.spectrum.leading(rank - _PROBES)
    unfitted = scale * y - U @ (U.T @ (scale * y))  # the kept part would drown the rest in its rounding
    probes = with_vector(with_vector(V, x_true), operator.A.T @ unfitted)[:, len(sigma) :]
    left, values, rotation = np.linalg.svd(operator.A @ probes, full_matrices=False)
    probed = copy(method)
    probed.spectrum = Spectrum(np.hstack([U, left]), np.r_[sigma, values], np.hstack([V, probes @ rotation.T]))
    return probed
