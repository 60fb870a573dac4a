"""Stochastic gradient descent, (1.2) in B. Jin, Z. Zhou and J. Zou (2021).

    x_{k+1} = x_k − η_k Aᵢᵀ(Aᵢx_k − yᵢ),    η_k = c₀ k^(−α),    k = 1, 2, …

It is the one method that the exact engine knows, through `PreparedSGD.expectation`.
"""

from dataclasses import replace
from functools import cached_property, partial
from numbers import Real

import numpy as np
from pydantic import Field

from sgdip.common.errors import InputError
from sgdip.common.signatures import arguments_of, is_built_in
from sgdip.common.types import Array, Matrix, Schedule
from sgdip.engines.trajectory import Trajectory, Trials
from sgdip.methods.method import formula
from sgdip.methods.names_read import arguments_read
from sgdip.methods.prepared import AS_GOOD_AS_ZERO, ROUNDING, prepare
from sgdip.methods.prepared_rule import PreparedRule
from sgdip.methods.row_action import RowAction
from sgdip.methods.shared_keys import SkipTau
from sgdip.problems.operator import FULL_SVD_SIZE
from sgdip.rules.system import System
from sgdip.theory import plans
from sgdip.theory.forecast import Plan
from sgdip.theory.moments import Moments


class SGD(RowAction):
    """Stochastic gradient descent.

    Step k = 1, 2, … draws a block Aᵢ of rows, and takes x ← x − ηₖ Aᵢᵀ(Aᵢx − yᵢ), with ηₖ = c₀ k^(−α). To try another
    schedule, subclass this and override `step_sizes`. The subclass keeps every engine, the exact one included.

    Parameters
    ----------
    alpha : float, default 0
        The decay α of the step size, in [0, 1).
    rotated : bool, default False
        Iterate on UᵀA and Uᵀy, where A = UΣVᵀ. The symbol c keeps the value that it has for A.
    skip_tau : float, optional
        Take no step where a block's residual is within this many noise levels.
    **keys
        The keys of `RowAction`, such as `c0`, `sampler` and `batch`.

    References
    ----------
    B. Jin, Z. Zhou and J. Zou, On the saturation phenomenon of stochastic gradient descent for linear inverse
    problems, SIAM/ASA J. Uncertain. Quantif. 9 (2021).

    Examples
    --------
    >>> import numpy as np
    >>> import sgdip
    >>> @sgdip.register_method("harmonic")
    ... class Harmonic(sgdip.SGD):
    ...     def step_sizes(self, c0, k, n):
    ...         return c0 / (1 + k / 300)
    >>> A = np.array([[1.0, 0.0], [1.0, 1.0], [0.0, 2.0]])
    >>> sgdip.solve(A, A @ [1, 2], "harmonic", c0="c", stop="fixed", epochs=100).x.round(3)
    array([1., 2.])
    """

    skip_tau: SkipTau = None
    alpha: float = Field(default=0, ge=0, lt=1, description="The decay of the step size.")
    rotated: bool = Field(default=False, description="Iterate on UᵀA and Uᵀy, with the c of A.")

    def update(self, x: Array, A: Matrix, y: Array, eta: float) -> Array:
        """Take one step against the gradient of the block's squared residual.

        Parameters
        ----------
        x : ndarray, shape (columns,)
            The iterate.
        A : ndarray, shape (batch, columns)
            The rows of the step's block.
        y : ndarray, shape (batch,)
            Their data.
        eta : float
            The step size.

        Returns
        -------
        ndarray, shape (columns,)
            The next iterate.

        Examples
        --------
        >>> import numpy as np
        >>> import sgdip
        >>> sgdip.SGD().update(x=np.zeros(2), A=np.array([[1.0, 2.0]]), y=np.array([1.0]), eta=0.1)
        array([0.1, 0.2])
        """
        return x - eta * (A.T @ (A @ x - y))

    def step_sizes(self, c0: float, k: Array, n: int) -> Array:
        """Return the step sizes ηₖ.

        Parameters
        ----------
        c0 : float
            The value of the key `c0`, or of `mu0`.
        k : ndarray of float
            Steps, counted from 1. They need not be consecutive, or whole numbers.
        n : int
            The number of steps in an epoch.

        Returns
        -------
        ndarray
            A step size ηₖ ≥ 0 for each k, in the shape of `k`.

        Examples
        --------
        >>> import numpy as np
        >>> import sgdip
        >>> sgdip.SGD(alpha=0.5).step_sizes(2.0, np.array([1.0, 4.0, 16.0]), 100)
        array([2. , 1. , 0.5])
        """
        if not self.alpha:
            return np.full_like(k, c0)
        return c0 * k**-self.alpha


@prepare.register(SGD)
class PreparedSGD(PreparedRule[SGD]):
    def check(self) -> None:
        keys = self.keys
        if keys.step is not None and (keys.alpha or self.has_own_step_sizes):
            raise InputError("step: it is the whole schedule, and takes the place of c0, alpha and step_sizes")
        has_other_keys = any((keys.mu0, keys.skip_tau, keys.minibatch, keys.x0, keys.bounds))
        if keys.rotated and (has_other_keys or self.batch > 1 or keys.sampler != "uniform"):
            raise InputError("rotated: works with the uniform sampler, without mu0, batch, skip_tau, x0 or bounds")
        super().check()
        if keys.rotated:
            self._check_rotation()

    def _check_rotation(self) -> None:
        operator = self.case.operator
        is_large = min(operator.A.shape) > FULL_SVD_SIZE
        if operator.sparse or (is_large and not self.spectrum):
            raise InputError("rotated needs an SVD, which a sparse or large matrix does not get")
        if self.decorated or not self.is_equivariant:
            raise InputError("rotated: this rule depends on the coordinates, and would run in those of the SVD")

    @property
    def has_own_step_sizes(self) -> bool:
        return not is_built_in(formula(self.method, "step_sizes"))

    @property
    def alpha(self) -> float:
        """The decay of the step size. A user's own numeric field `alpha` counts too, even outside [0, 1)."""
        alpha = getattr(self.method, "alpha", 0)
        return float(alpha) if isinstance(alpha, Real) else 0

    @property
    def keys_in_eta(self) -> set[str]:
        """A user's `step_sizes` may ignore the c₀ that it is passed."""
        step_sizes = formula(self.method, "step_sizes")
        names = list(arguments_of(step_sizes))
        if names and names[0] not in arguments_read(step_sizes):
            return super().keys_in_eta - {"c0", "mu0"}
        return super().keys_in_eta

    @property
    def takes_c0_throughout(self) -> bool:
        return super().takes_c0_throughout and not self.alpha and not self.has_own_step_sizes

    @cached_property
    def schedule(self) -> Schedule:
        c0 = self.step_size
        if c0 is None:
            return super().schedule
        if not self.has_own_step_sizes:
            with_alpha = self.keys.model_copy(update={"alpha": self.alpha})
            return partial(with_alpha.step_sizes, c0, n=0)  # the built-in schedule does not use n
        step_sizes = formula(self.method, "step_sizes")

        def checked(k: Array) -> Array:
            eta = np.broadcast_to(step_sizes(c0, k, round(self.epoch)), k.shape)
            if not np.all(eta >= 0):
                raise InputError(
                    f"{type(self.method).__name__}.step_sizes gave a step that is negative or not a number"
                )
            return np.maximum(eta, AS_GOOD_AS_ZERO * c0)

        return checked

    def system(self, rank: int | None) -> System:
        if self.keys.rotated and self.spectrum:
            leading = self.spectrum.leading(rank or len(self.spectrum.sigma))
            return self.full_system.rotated(leading, rows=len(self.case.y))
        return super().system(rank)

    @cached_property
    def is_equivariant(self) -> bool:
        """Plain SGD is known to be equivariant, which spares a study of many short cells the tracing."""
        return (self.is_plain and not self.is_users) or super().is_equivariant

    @property
    def is_unstable(self) -> bool:
        """Whether the step is above 2/‖aᵢ‖², for every row or for the mean of uniformly drawn ones."""
        keys = self.keys
        operator = self.case.operator
        takes_single_rows = self.batch == 1 and not keys.minibatch and not operator.matrix_free
        is_altered = self.is_users or keys.skip_tau or keys.bounds
        if not takes_single_rows or is_altered or not self.has_constant_step:
            return False
        if keys.mu0:
            mean_square = 1.0
        elif keys.sampler == "uniform":
            mean_square = np.mean(operator.block_norms(1) ** 2)
        else:
            return False
        return bool(self.schedule(np.ones(1))[0] * mean_square > 2 + ROUNDING)

    @property
    def has_moments(self) -> bool:
        return self.is_plain and not self.is_users and not self.keys.skip_tau

    def descent(self, runs: int, last_step: int) -> plans.Descent:
        descent = super().descent(runs, last_step)
        return replace(descent, smooth=descent.smooth and not self.has_own_step_sizes, diagonal=self.keys.rotated)

    def forecast(self, runs: int, last_step: int, oracle: bool) -> Plan:
        return plans.for_sgd(self.descent(runs, last_step), oracle, skips=bool(self.keys.skip_tau))

    def expectation(self, rank: int | None, last_step: int, trials: Trials) -> Trajectory:
        if rank is None:
            raise InputError("the exact engine needs a matrix that is small or has a low numerical rank")
        descent = self.descent(1, last_step)
        moments = Moments(descent.model(rank), poll=trials.poll)
        basis = descent.spectrum.leading(rank).V

        def no_iterates(output_steps: Array) -> Array:
            return np.empty((len(output_steps), 1, 0))

        return Trajectory(no_iterates, basis, True, moments, dips=None if descent.smooth else moments.dips)
