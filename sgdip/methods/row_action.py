"""The base of the methods that are written as one pure rule."""

from typing import Any, ClassVar

from pydantic import Field, model_validator

from sgdip.common.expression import StepExpression
from sgdip.methods.method import Method
from sgdip.methods.shared_keys import C0, X0, Batch, Box, Mu0, SamplerKey, Step, with_one_step_size


class RowAction(Method):
    """The base class of the methods that are written as one update rule, which sgdip compiles.

    To add such a method, subclass this, write `update` in plain NumPy for one run, and decorate the class with
    `register_method`. `initial_state`, `full_pass` and `output` are optional. A function returns the new x, or a dict
    of the state that changes, and must remember nothing else between calls. Annotated fields become config keys.

    Parameters
    ----------
    c0 : float or str, default "c/50"
        The step size η, as a number or an expression such as ``"4c/n"``.
    step : str, optional
        In place of `c0`: the step size as an expression in the step k.
    mu0 : float, optional
        In place of `c0`: the step size μ₀/‖Aᵢ‖². The rule then sees blocks of norm 1, and η = μ₀.
    sampler : {"uniform", "row_norm", "shuffle", "cyclic"}, default "uniform"
        How the blocks are drawn.
    batch : int or "all", default 1
        The number of consecutive rows in a block Aᵢ.
    minibatch : int, optional
        In place of `batch`: the number of rows that are drawn for each step.
    x0 : float, array_like or path, optional
        The start, which is zero by default.
    bounds : (float or None, float or None), optional
        The interval that x is clipped to, at the start and after each step.
    average : bool or str, default False
        Report the mean of the iterates. An expression in k gives the weight of the newest one.

    Notes
    -----
    Each function asks for what it needs by the names of its arguments:

    - ``x``: the iterate, of shape (columns,).
    - ``A``, ``y``: the rows of the step's block and their data, of shapes (batch, columns) and (batch,).
    - ``a``: the row as a vector of shape (columns,), if a block is a single row.
    - ``norm``: the spectral norm ‖Aᵢ‖ of the block. A `minibatch` has none.
    - ``eta``: the step size.
    - ``k``: the step, counted from 1.
    - ``n``: the number of blocks.
    - ``rng``: a random generator whose numbers depend only on the seed, the draw and the run.
    - ``delta``: the norm of the noise.
    - ``shape``: the shape of x as an image.
    - ``weights``: the quadrature weights, of shape (columns,).
    - A name that `initial_state` returns: that part of the state.
    - The name of a field: its value. A field that holds text is an expression, and may depend on k.
    - The name of a function that is marked with `once` or `per_block`: the constant that it computes.

    Give ``rng``, ``delta``, ``shape`` and ``weights`` no default, or they keep it.

    Examples
    --------
    SGD with Polyak's momentum:

    >>> import numpy as np
    >>> import sgdip
    >>> @sgdip.register_method("momentum")
    ... class Momentum(sgdip.RowAction):
    ...     beta: float = 0.5
    ...
    ...     def initial_state(self, x):
    ...         return {"previous": x}
    ...
    ...     def update(self, x, previous, A, y, eta, beta):
    ...         gradient = A.T @ (A @ x - y)
    ...         return {"x": x - eta * gradient + beta * (x - previous), "previous": x}
    >>> A = np.array([[1.0, 0.0], [1.0, 1.0], [0.0, 2.0]])
    >>> sgdip.solve(A, A @ [1, 2], "momentum", c0="c/2", beta=0.3, stop="fixed", epochs=100).x.round(3)
    array([1., 2.])
    """

    draws_rows: ClassVar[bool] = True

    x0: X0 = None
    bounds: Box = None
    # With this step, SGD's variance adds about 1% to the squared residual, so the discrepancy principle can be met.
    c0: C0 = "c/50"
    step: Step = None
    mu0: Mu0 = None
    sampler: SamplerKey = "uniform"
    batch: Batch = 1
    minibatch: int | None = Field(default=None, ge=1, le=10**6, description="In place of batch: rows drawn for a step.")
    average: bool | StepExpression = Field(
        default=False, description="Report the mean of the iterates; or give the newest one's weight, in terms of k."
    )

    __one_step_size = model_validator(mode="after")(with_one_step_size)

    def initial_state(self, *arguments: Any, **named: Any) -> Any:
        """Return the state that the method keeps beside x, at the start of a run.

        The first state fixes the shape of each part. A part that is created as ``0 * y`` has one entry for each row,
        and `update` gets those of the step's rows. One that is created as ``0 * norm`` has one entry for each block,
        and `update` gets the current block's. Any other number or vector is passed whole.

        Parameters
        ----------
        *arguments, **named
            What an override asks for by name; see `RowAction`. Here ``A``, ``y`` and ``norm`` cover all the blocks.

        Returns
        -------
        dict
            Numbers and vectors, by name. An entry ``"x"`` replaces the start.

        Examples
        --------
        >>> import numpy as np
        >>> import sgdip
        >>> class WithMemory(sgdip.RowAction):
        ...     def initial_state(self, x, y):
        ...         return {"previous": x, "last_residual": 0 * y}
        >>> WithMemory().initial_state(x=np.ones(2), y=np.ones(3))
        {'previous': array([1., 1.]), 'last_residual': array([0., 0., 0.])}
        """
        return {}

    def update(self, *arguments: Any, **named: Any) -> Any:
        """Take one step. This is the only function that a subclass must write.

        Parameters
        ----------
        *arguments, **named
            What an override asks for by name; see `RowAction`.

        Returns
        -------
        ndarray or dict
            The new x, of shape (columns,), or the parts of the state that change, by name.

        Examples
        --------
        >>> import numpy as np
        >>> import sgdip
        >>> class Projection(sgdip.RowAction):
        ...     def update(self, x, a, y):
        ...         return x + (y - a @ x) / (a @ a) * a
        >>> Projection().update(x=np.zeros(2), a=np.array([1.0, 1.0]), y=np.array([4.0]))
        array([2., 2.])
        """
        raise NotImplementedError

    def full_pass(self, *arguments: Any, **named: Any) -> Any:
        """Update the state from all of A and y, before the first step and then every M steps.

        Declare a field such as ``M: str = "2n"`` to set the period; without one, M is n. Each call costs an epoch.

        Parameters
        ----------
        *arguments, **named
            What an override asks for by name; see `RowAction`. Here ``A`` and ``y`` are the whole system.

        Returns
        -------
        ndarray or dict
            The new x, or the parts of the state that change, by name.

        Examples
        --------
        SVRG renews its anchor and its mean gradient:

        >>> import numpy as np
        >>> import sgdip
        >>> class Anchored(sgdip.RowAction):
        ...     M: str = "2n"
        ...
        ...     def full_pass(self, x, A, y, n):
        ...         return {"anchor": x, "g": A.T @ (A @ x - y) / n}
        >>> Anchored().full_pass(x=np.zeros(2), A=np.eye(2), y=np.array([2.0, 4.0]), n=2)
        {'anchor': array([0., 0.]), 'g': array([-1., -2.])}
        """
        return {}

    def output(self, *arguments: Any, **named: Any) -> Any:
        """Return the vector that is reported after k steps, if that is not x. It does not change the state.

        Parameters
        ----------
        *arguments, **named
            What an override asks for by name: ``x``, ``k``, fields, constants, and the state that is passed whole.

        Returns
        -------
        ndarray, shape (columns,)
            The vector whose error is measured, and that `solve` returns.

        Examples
        --------
        >>> import numpy as np
        >>> import sgdip
        >>> class Averaged(sgdip.RowAction):
        ...     def output(self, total, k):
        ...         return total / k
        >>> Averaged().output(total=np.array([2.0, 6.0]), k=2)
        array([1., 3.])
        """
        return {}
