"""Kaczmarz's method, which is SGD with row-normalised steps:

    x ← x − μ₀ Aᵢᵀ(Aᵢx − yᵢ) / ‖Aᵢ‖²

With `sampler: row_norm` it is the randomised method of Strohmer and Vershynin (2009).
"""

from sgdip.methods.sgd import SGD
from sgdip.methods.shared_keys import Mu0, SamplerKey


class Kaczmarz(SGD):
    """Kaczmarz's method: by default cyclic, with μ₀ = 1."""

    mu0: Mu0 = 1.0
    sampler: SamplerKey = "cyclic"
