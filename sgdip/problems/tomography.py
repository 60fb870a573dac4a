"""Parallel-beam tomography of the Shepp-Logan head, in the geometry of AIR Tools II (Hansen and Jørgensen, 2018).

The image is the square from −n/2 to n/2, in pixels of side 1 that are listed by columns, from the top left. In the
view θ, the ray with the offset s is the line X cos θ + Y sin θ = s. An entry of A is a ray's length inside a pixel.
"""

from typing import Annotated

import numpy as np
import scipy
from pydantic import Field

from sgdip.common.types import Array, Matrix
from sgdip.problems.recipe import Memory

_Count = Annotated[int, Field(ge=1, le=10**6)]
_Degrees = Annotated[tuple[float, ...], Field(min_length=1)]
Angles = Annotated[_Count | _Degrees, Field(description="For tomography: a count of views, or their degrees.")]
Rays = Annotated[_Count, Field(description="For tomography: the rays of a view, which are one pixel apart.")]
DEFAULT_ANGLES = 90

_GRAZE = 1e-10  # a shorter length is rounding, where a ray passes through a pixel's corner

# The modified Shepp-Logan head of P. Toft's thesis (1996): value, half-axes, centre, and tilt in degrees.
_ELLIPSES = [
    (1.0, (0.69, 0.92), (0, 0), 0),
    (-0.8, (0.6624, 0.874), (0, -0.0184), 0),
    (-0.2, (0.11, 0.31), (0.22, 0), -18),
    (-0.2, (0.16, 0.41), (-0.22, 0), 18),
    (0.1, (0.21, 0.25), (0, 0.35), 0),
    (0.1, (0.046, 0.046), (0, 0.1), 0),
    (0.1, (0.046, 0.046), (0, -0.1), 0),
    (0.1, (0.046, 0.023), (-0.08, -0.605), 0),
    (0.1, (0.023, 0.023), (0, -0.606), 0),
    (0.1, (0.023, 0.046), (0.06, -0.605), 0),
]


def tomography(n: int, angles: Angles = DEFAULT_ANGLES, rays: Rays | None = None) -> tuple[Matrix, Array]:
    """Parallel-beam X-ray tomography of an n×n image; sparse, and mildly ill-posed."""
    degrees = np.arange(angles) * 180 / angles if isinstance(angles, int) else angles
    views = [_view(n, theta, rays or _default_rays(n)) for theta in degrees]
    return scipy.sparse.vstack(views, format="csr"), phantom(n).ravel(order="F")


def memory(n: int, angles: Angles = DEFAULT_ANGLES, rays: int | None = None) -> Memory:
    """Estimate the bytes of `tomography` with these arguments."""
    views = angles if isinstance(angles, int) else len(angles)
    rays = rays or _default_rays(n)
    entries = 1.3 * n * min(n, rays) * views  # on average, 4/π rays of a view cross a pixel
    kept = 12 * entries + 4 * rays * views  # a value and an index for each entry, and a pointer for each row
    workspace = 60 * n * n + 100 * n * rays + 2000 * views
    return Memory(kept=int(kept), peak=int(2 * kept + workspace))  # the views and their stack exist together


def _default_rays(n: int) -> int:
    """Return the number of rays that covers the image's diagonal."""
    return round(np.sqrt(2) * n)


def phantom(n: int) -> Array:
    """Return the head as an (n, n) image, sampled at points that reach from −1 to 1."""
    X, Y = np.meshgrid(np.linspace(-1, 1, n), np.linspace(1, -1, n))
    image = np.zeros((n, n))
    for value, (a, b), (X0, Y0), tilt in _ELLIPSES:
        cos, sin = _cos_sin(tilt)
        along = (X - X0) * cos + (Y - Y0) * sin
        across = (Y - Y0) * cos - (X - X0) * sin
        image += value * ((along / a) ** 2 + (across / b) ** 2 <= 1)
    return np.maximum(image, 0)


def _view(n: int, theta: float, rays: int) -> Matrix:
    """Return the (rays, n²) rows of the view θ. Its rays are 1 apart, and centred on the origin."""
    cos, sin = _cos_sin(theta)
    offsets = np.arange(rays) - (rays - 1) / 2
    strips = np.arange(n, dtype=np.int32)[:, None]
    # `right` and `up` count pixels from the bottom left corner.
    if abs(cos) >= abs(sin):  # steep rays, cut by the rows of pixels
        right, lengths = _crossings(n, offsets, cos, sin)
        up = strips
    else:
        up, lengths = _crossings(n, offsets, sin, cos)
        right = strips
    pixels = right * n + (n - 1 - up)
    is_hit = lengths > _GRAZE
    row_starts = np.r_[0, np.cumsum(is_hit.sum(axis=(1, 2)))].astype(np.int32)
    rows = scipy.sparse.csr_array((lengths[is_hit], pixels[is_hit], row_starts), shape=(rays, n * n))
    rows.sort_indices()
    return rows


def _crossings(n: int, offsets: Array, a: float, b: float) -> tuple[Array, Array]:
    """Find where the lines a·u + b·v = offset, with |a| ≥ |b|, cross the strips of pixels along u.

    A line meets at most two neighbouring pixels in a strip. Return their positions along u, and the line's lengths
    inside them, both shaped (lines, strips, 2). A line along an edge belongs to the pixel with the larger u.
    """
    u = (offsets[:, None] - b * (np.arange(n + 1) - n / 2)) / a + n / 2  # at the strips' borders
    lowest_u = np.minimum(u[:, :-1], u[:, 1:])
    first = np.floor(lowest_u)
    share_of_first = np.minimum(1, (first + 1 - lowest_u) * abs(a / b)) if b else np.ones_like(lowest_u)
    positions = np.stack([first, first + 1], axis=-1).astype(np.int32)
    lengths = np.stack([share_of_first, 1 - share_of_first], axis=-1) / abs(a)
    is_inside = (positions >= 0) & (positions < n)
    return positions, lengths * is_inside


def _cos_sin(degrees: float) -> tuple[float, float]:
    """Return the cosine and sine. They are exact at multiples of 90°, where rays run along the pixels' edges."""
    return scipy.special.cosdg(degrees % 360), scipy.special.sindg(degrees % 360)
