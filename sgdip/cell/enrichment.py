"""Enriching a basis of singular vectors by two directions that stand for all that it truncates.

Suppose that the truncated part of x, which a subspace keeps at its start x₀, would really move by d. Let e be the
truncated part of x† − x₀. The squared error of that part then changes from ‖e‖² to ‖e − d‖², that is by

    ‖d‖² − 2⟨d, e⟩.

Coordinates that have hardly moved do not act back on the run. So a run whose basis also holds e finds the second term,
whatever its rule. And on average d lies along the truncated part of the first gradient, Aᵀ(y − Ax₀), so that direction
gives the first term. Neither direction needs the singular vectors that are truncated, so a partial SVD will do.
"""

from copy import copy

import numpy as np

from sgdip.methods.prepared import Prepared
from sgdip.methods.prepared_rule import PreparedRule
from sgdip.problems.operator import Spectrum
from sgdip.rules.system import with_vector

_ADDED_DIRECTIONS = 2


def with_enriched_basis(method: Prepared, rank: int) -> Prepared:
    """Return the same method on the same data, but with the two directions last in its subspace of this rank."""
    assert isinstance(method, PreparedRule) and method.spectrum is not None
    operator, row_factors = method.scaled
    y, x_true = method.case.shifted(method.origin)
    U, sigma, V = method.spectrum.leading(rank - _ADDED_DIRECTIONS)

    # The retained part of the data is removed first, or the rest would drown in its rounding errors.
    scaled_y = row_factors * y
    gradient = operator.A.T @ (scaled_y - U @ (U.T @ scaled_y))
    added = with_vector(with_vector(V, x_true), gradient)[:, len(sigma) :]

    # A small SVD turns the added directions into triplets, the form in which a method takes its subspace.
    added_U, added_sigma, rotation = np.linalg.svd(operator.A @ added, full_matrices=False)
    enriched = copy(method)
    enriched.spectrum = Spectrum(np.hstack([U, added_U]), np.r_[sigma, added_sigma], np.hstack([V, added @ rotation.T]))
    return enriched
