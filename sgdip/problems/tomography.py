"""Parallel-beam tomography of the Shepp-Logan head, in the geometry of AIR Tools II (Hansen and Jørgensen, 2018).

The image is the square from −n/2 to n/2, in pixels of side 1 that are listed by columns, from the top left. In the
view θ, the ray with the offset s is the line X cos θ + Y sin θ = s. An entry of A is a ray's length inside a pixel.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from sgdip.common.types import Array, Matrix

Angles = int | Sequence[float]  # a count of views spread over 180°, or their degrees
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


def tomography(n: int, angles: Angles = DEFAULT_ANGLES) -> tuple[Matrix, Array]:
    """Parallel-beam X-ray tomography of an n×n image; sparse, and mildly ill-posed."""
    degrees = np.arange(angles) * 180 / angles if isinstance(angles, int) else angles
    return scipy.sparse.vstack([_view(n, theta) for theta in degrees], format="csr"), phantom(n).ravel(order="F")


def memory(n: int, angles: Angles = DEFAULT_ANGLES) -> int:
    """The bytes that `tomography` needs at its peak."""
    views = angles if isinstance(angles, int) else len(angles)
    entries = 1.3 * n * n * views  # on average, 4/π rays of a view cross a pixel
    workspace = 200 * n * n + 2000 * views
    return int(2 * 12 * entries + workspace)  # a value and an index, in the views and in their stack


def phantom(n: int) -> Array:
    """The head, sampled at n×n points that reach from −1 to 1."""
    X, Y = np.meshgrid(np.linspace(-1, 1, n), np.linspace(1, -1, n))
    image = np.zeros((n, n))
    for value, (a, b), (X0, Y0), tilt in _ELLIPSES:
        cos, sin = _cos_sin(tilt)
        along, across = (X - X0) * cos + (Y - Y0) * sin, (Y - Y0) * cos - (X - X0) * sin
        image += value * ((along / a) ** 2 + (across / b) ** 2 <= 1)
    return np.maximum(image, 0)


def _view(n: int, theta: float) -> Matrix:
    """The rows of one view: √2·n rays, 1 apart."""
    rays, (cos, sin) = round(np.sqrt(2) * n), _cos_sin(theta)
    offsets, strips = np.arange(rays) - (rays - 1) / 2, np.arange(n, dtype=np.int32)[:, None]
    if abs(cos) >= abs(sin):  # steep rays, cut by the rows of pixels
        right, lengths = _crossings(n, offsets, cos, sin)
        up = strips
    else:
        up, lengths = _crossings(n, offsets, sin, cos)
        right = strips
    pixels, hit = right * n + (n - 1 - up), lengths > _GRAZE
    starts = np.r_[0, np.cumsum(hit.sum(axis=(1, 2)))].astype(np.int32)
    rows = scipy.sparse.csr_array((lengths[hit], pixels[hit], starts), shape=(rays, n * n))
    rows.sort_indices()
    return rows


def _crossings(n: int, offsets: Array, a: float, b: float) -> tuple[Array, Array]:
    """Where the lines a·u + b·v = offset, with |a| ≥ |b|, cross the strips of pixels along u.

    A line meets at most two neighbours in a strip. Gives their places along u, and the lengths inside them, both
    shaped (lines, strips, 2). A line along an edge belongs to the pixel with the larger u.
    """
    u = (offsets[:, None] - b * (np.arange(n + 1) - n / 2)) / a + n / 2  # at the strips' borders
    low = np.minimum(u[:, :-1], u[:, 1:])
    first = np.floor(low)
    share = np.minimum(1, (first + 1 - low) * abs(a / b)) if b else np.ones_like(low)
    places = np.stack([first, first + 1], axis=-1).astype(np.int32)
    return places, np.stack([share, 1 - share], axis=-1) / abs(a) * ((places >= 0) & (places < n))


def _cos_sin(degrees: float) -> tuple[float, float]:
    """Exact at multiples of 90°, where rays run along the pixels' edges."""
    return scipy.special.cosdg(degrees % 360), scipy.special.sindg(degrees % 360)
