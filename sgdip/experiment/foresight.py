"""Which of the things that are known without sampling apply to a method."""

from sgdip.expectation.forecast import Plan
from sgdip.methods.base import Method
from sgdip.problems.problem import Case


def plan_for(method: Method, case: Case, runs: int, last_step: int, oracle: bool) -> Plan:
    """What can be foreseen from the true solution; the floor matters only to an `oracle`."""
    return method.plan(case, runs, last_step, oracle)


def is_unstable(method: Method, case: Case) -> bool:
    """Whether the step size alone shows that the iteration must diverge."""
    return method.unstable(case)
