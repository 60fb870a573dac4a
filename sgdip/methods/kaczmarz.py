"""Kaczmarz's method, which is SGD with row-normalised steps:

    x ← x − μ₀ Aᵢᵀ(Aᵢx − yᵢ) / ‖Aᵢ‖²

With `sampler: row_norm` it is the randomised method of Strohmer and Vershynin (2009).
"""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from sgdip.common.spec import KEYWORD
from sgdip.engines.streams import Sampler
from sgdip.methods.sgd import SGD


class Kaczmarz(SGD):
    """Kaczmarz's method: by default cyclic, with μ₀ = 1."""

    default_step: ClassVar[dict[str, Any]] = {"mu0": 1.0}

    sampler: Annotated[Sampler, KEYWORD] = Field(default="cyclic", description="How blocks are drawn.")
