"""The noise in the data: the keys of `noise`, the table of its kinds, and users' own kinds.

A kind is a function `(noise, y, eps) -> NoisyData` of the config's keys, the exact data y (m,) and the relative noise
level ε. Most kinds draw a vector ξ and hand it to `Noise.scaled`.
"""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import numpy as np
from pydantic import Field, model_validator

from sgdip.common.errors import InputError, unknown
from sgdip.common.further_keys import FurtherKeys, SpecWithFurtherKeys
from sgdip.common.signatures import names_to_bind
from sgdip.common.spec import KEYWORD, bad_key, fold, registered_name
from sgdip.common.types import Array
from sgdip.formats.arrays import as_values
from sgdip.formats.read import read_values
from sgdip.problems.matlab_random import matlab_randn, twister

_ROUNDING = 1e-12  # by which an exact datum of zero may be negative, over the largest
_MOST_COUNTS = 1e13  # beyond this, rounding distorts NumPy's Poisson numbers

_ARGUMENTS = ("y", "eps", "rng")  # what a user's function may ask for
_OWN_KEYS = ("kind", "seed", "draws")  # these keep their meaning even if the function has such an argument

NoiseFunction = TypeVar("NoiseFunction", bound=Callable[..., Any])


class NoisyData(NamedTuple):
    y: Array  # (m,)
    delta: float  # the Euclidean norm of the noise
    level: float  # the noise level of one datum


class Noise(SpecWithFurtherKeys):
    """The keys of `noise`."""

    kind: Annotated[str, KEYWORD] = Field(default="gaussian", description="gaussian, uniform, poisson, or your own.")
    generator: Annotated[Literal["matlab", "numpy"], KEYWORD] = "matlab"
    seed: int = Field(default=0, ge=0, lt=2**32)
    draws: int = Field(default=1, ge=1, le=10_000)
    scale: Annotated[Literal["max", "norm"], KEYWORD] = Field(
        default="max", description="The noise is ε‖y†‖∞ ξ (max), or ξ scaled to the norm ε‖y†‖ (norm)."
    )
    file: Path | None = Field(default=None, description="A file that holds ξ, relative to the config.")

    @classmethod
    def further_keys(cls, data: Mapping[str, Any]) -> FurtherKeys:
        name = fold(str(data.get("kind", Noise.model_fields["kind"].default)))
        if name not in NOISES:
            raise bad_key("kind", unknown("kind of noise", name, NOISES))
        kind = NOISES[name]
        return kind.keys if isinstance(kind, UsersKind) else FurtherKeys()

    @model_validator(mode="after")
    def _one_source(self) -> "Noise":
        for key in ("kind", "generator", "seed", "draws"):
            if self.file and getattr(self, key) != Noise.model_fields[key].default:
                raise bad_key(key, "the noise comes from the file")
        if self.file or not isinstance(NOISES[self.kind], UsersKind):
            return self
        if self.scale != "max":
            raise bad_key("scale", f"the function of {self.kind} decides the size of its noise")
        if self.generator == "matlab" and "generator" in self.model_fields_set:
            raise bad_key("generator", f"the function of {self.kind} draws from NumPy's generator")
        return self.model_copy(update={"generator": "numpy"})

    def read(self, folder: Path, size: int) -> "Noise":
        """Return a noise that holds the values of its file, or the function that a user has registered for it.

        A cell's key then changes with these, and a worker needs neither the file nor the registry.
        """
        if self.file is not None:
            values = read_values(folder / self.file, "noise", size)
            if not values.any():
                raise InputError(f"{folder / self.file}: all its values are zero; for exact data, say eps: 0")
            return GivenNoise(scale=self.scale, values=tuple(values.tolist()))
        kind = NOISES[self.kind]
        if not isinstance(kind, UsersKind):
            return self
        arguments = self.keyword_arguments()
        return RegisteredNoise.model_construct(**vars(self), function=kind.function, asks=kind.asks, given=arguments)

    def draw(self, number: int) -> "Noise":
        """Return the single draw with this number. Draws take consecutive seeds."""
        return self.model_copy(update={"seed": (self.seed + number) % 2**32, "draws": 1})

    def added_to(self, y: Array, eps: float) -> NoisyData:
        """Add this noise to the exact data y, which stay unchanged."""
        return _BUILT_IN[self.kind](self, y, eps)

    def rng(self) -> "np.random.Generator | np.random.RandomState":
        """Return a new random number generator, as `generator` and `seed` ask."""
        return np.random.default_rng(self.seed) if self.generator == "numpy" else twister(self.seed)

    def scaled(self, xi: Array, y: Array, eps: float) -> NoisyData:
        """Add to y the multiple of ξ (m,) that `scale` asks for."""
        unit = np.abs(y).max() if self.scale == "max" else np.linalg.norm(y) / np.linalg.norm(xi)
        level = eps * unit
        error = level * xi
        return NoisyData(y + error, float(np.linalg.norm(error)), float(level))


def _gaussian(noise: Noise, y: Array, eps: float) -> NoisyData:
    """Gaussian noise: independent standard normal numbers."""
    xi = matlab_randn(noise.seed, len(y)) if noise.generator == "matlab" else noise.rng().standard_normal(len(y))
    return noise.scaled(xi, y, eps)


def _uniform(noise: Noise, y: Array, eps: float) -> NoisyData:
    """Uniform noise: independent numbers on [−1, 1]."""
    return noise.scaled(2 * noise.rng().random(len(y)) - 1, y, eps)


def _poisson(noise: Noise, y: Array, eps: float) -> NoisyData:
    """Poisson noise: the counts Poisson(s·y)/s, where s makes E‖noise‖² = ε²‖y‖²."""
    if y.min() < -_ROUNDING * np.abs(y).max():
        raise InputError(f"noise.kind: poisson needs exact data that are not negative, and one is {y.min():.3g}")
    if not eps:
        return NoisyData(y.copy(), 0.0, 0.0)
    s = y.sum() / (eps**2 * (y @ y))
    if s * y.max() > _MOST_COUNTS:
        raise InputError(f"noise.kind: poisson would need over {_MOST_COUNTS:.0e} counts for eps = {eps:g}")
    error = noise.rng().poisson(s * np.maximum(y, 0)) / s - y
    return NoisyData(y + error, float(np.linalg.norm(error)), float(eps * np.sqrt(np.mean(y**2))))


BuiltInKind = Callable[[Noise, Array, float], NoisyData]

_BUILT_IN: dict[str, BuiltInKind] = {"gaussian": _gaussian, "uniform": _uniform, "poisson": _poisson}


@dataclass(frozen=True)
class UsersKind:
    """What `register_noise` knows of a user's function."""

    function: Callable[..., Any]
    asks: tuple[str, ...]  # which of y, eps and rng it is passed
    keys: FurtherKeys


NOISES: dict[str, BuiltInKind | UsersKind] = dict(_BUILT_IN)


def descriptions() -> dict[str, str | None]:
    """Return the docstring of each kind, for `sgdip list`."""
    return {name: (kind.function if isinstance(kind, UsersKind) else kind).__doc__ for name, kind in NOISES.items()}


class GivenNoise(Noise):
    """Noise whose ξ was read from a file."""

    values: tuple[float, ...]

    def added_to(self, y: Array, eps: float) -> NoisyData:
        xi = np.array(self.values)
        if self.scale == "norm":  # the file's own unit is arbitrary, and would enter the level of one datum
            xi /= np.abs(xi).max()  # first, so that the squares cannot overflow
            xi /= np.sqrt(np.mean(xi**2))
        return self.scaled(xi, y, eps)


class RegisteredNoise(Noise):
    """Noise that a user's function adds."""

    function: Callable[..., Any]
    asks: tuple[str, ...]  # which of y, eps and rng it is passed
    given: dict[str, Any]  # its further arguments

    def added_to(self, y: Array, eps: float) -> NoisyData:
        noisy = self._call(y, eps)
        # Every entry of `methods` makes the data anew, so they are comparable only if the function repeats itself.
        if not np.array_equal(noisy, self._call(y, eps)):
            raise self._fault("gives other data on each call; draw only from its argument rng")
        delta = float(np.linalg.norm(noisy - y))
        return NoisyData(noisy, delta, delta / float(np.sqrt(len(y))))

    def _call(self, y: Array, eps: float) -> Array:
        available = {"y": y.copy(), "eps": eps, "rng": np.random.default_rng(self.seed)}
        try:
            answer = self.function(**{name: available[name] for name in self.asks}, **deepcopy(self.given))
        except Exception as error:  # a user's function
            raise self._fault(f"failed: {type(error).__name__}: {error}") from error
        if answer is None:
            raise self._fault("must return the noisy data, and it returned None")
        noisy = as_values(answer, f"noise.kind: the data of the noise {self.kind}")
        if len(noisy) != len(y):
            raise self._fault(f"must return {len(y)} noisy data, and it returned {len(noisy)}")
        return noisy.copy()  # the function may reuse its array

    def _fault(self, cause: str) -> InputError:
        return InputError(f"noise.kind: the noise {self.kind} {cause}")


def register_noise(name: str) -> Callable[[NoiseFunction], NoiseFunction]:
    """Make a function available as a kind of noise, under `noise: {kind: ...}`.

    The function returns the noisy data, and δ is the norm of what it has added. It asks by name for any of these:

    - `y`, a copy of the exact data, which it may change;
    - `eps`, the config's noise level ε, to which the function gives its own meaning. It is called at ε = 0 too;
    - `rng`, which is `numpy.random.default_rng(seed)` with the seed of the noise draw. It must draw from nothing else.

    Any further argument that has a default is a key of `noise`, except that `kind`, `seed` and `draws` keep their usual
    meaning. A key's type is that of the argument's annotation, or else of its default.

    Parameters
    ----------
    name : str
        The kind's name in configs. It replaces a built-in kind of that name.

    Returns
    -------
    callable
        A decorator, which registers the function and returns it unchanged.

    Examples
    --------
    Impulse noise spoils a share of the data, and leaves the others exact.

    >>> import sgdip
    >>> @sgdip.register_noise("impulse")
    ... def impulse(y, eps, rng, share=0.1):
    ...     hit = rng.choice(len(y), round(share * len(y)), replace=False)
    ...     y[hit] += eps * abs(y).max() * rng.choice([-1, 1], len(hit))
    ...     return y
    >>> data = sgdip.problem({"name": "shaw", "n": 20}, eps=0.5, noise={"kind": "impulse", "share": 0.25})
    >>> int(sum(abs(data.y - data.A @ data.x) > 1e-9))
    5
    """
    key = registered_name("noise", name)

    def register(function: NoiseFunction) -> NoiseFunction:
        try:
            asks = names_to_bind(function, f"the noise {key}", always=_ARGUMENTS)
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(f"the noise {key} must be a function whose arguments have names") from None
        NOISES[key] = UsersKind(function, asks, FurtherKeys.of(function, taken=asks, reserved=_OWN_KEYS))
        return function

    return register
