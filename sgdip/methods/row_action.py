"""The base of the methods that are written as one pure rule."""

from typing import Any, ClassVar

from pydantic import Field, model_validator

from sgdip.common.expression import StepExpression
from sgdip.methods.method import Method
from sgdip.methods.shared_keys import C0, X0, Batch, Box, Draws, Mu0, Step, with_one_step_size


class RowAction(Method):
    """A method that takes one block of rows a step. To add one, subclass this and write `update`.

    Its functions are plain NumPy for one run, and take by name what they need of:

        x      the iterate                    eta    the step size
        A, y   the block's rows and data      k      the step, from 1
        a      the row, if there is only one  n      the number of blocks
        norm   ‖Aᵢ‖                           the rest of the state, and the method's fields

    Each returns the new x, or a dict of the state that changes.
    """

    draws_rows: ClassVar[bool] = True

    x0: X0 = None
    bounds: Box = None
    c0: C0 = "c/50"  # the scatter then adds about 1% to the squared residual, so the discrepancy principle is met
    step: Step = None
    mu0: Mu0 = None
    sampler: Draws = "uniform"
    batch: Batch = 1
    minibatch: int | None = Field(default=None, ge=1, le=10**6, description="In place of batch: rows drawn for a step.")
    average: bool | StepExpression = Field(
        default=False, description="Report the mean of the iterates; or give the newest one's weight, in terms of k."
    )

    __one_step_size = model_validator(mode="after")(with_one_step_size)

    def initial_state(self, *arguments: Any, **named: Any) -> Any:
        """The state beside x: numbers, or vectors like x, like y, or like norm, which here are those of all blocks."""
        return {}

    def update(self, *arguments: Any, **named: Any) -> Any:
        """One step."""
        raise NotImplementedError

    def full_pass(self, *arguments: Any, **named: Any) -> Any:
        """If there is one, it comes before the first step, and again every M steps, with all of A and y."""
        return {}

    def output(self, *arguments: Any, **named: Any) -> Any:
        """What is reported after k steps, if that is not x."""
        return {}
