"""Experiments with stochastic iterative methods on linear inverse problems.

`run` runs an experiment from its config, `problem` builds a test problem, and `solve` reconstructs x from measured
data. The decorators `register_method`, `register_stop`, `register_measure`, `register_problem`, `register_noise` and
`register_mirror` add your own pieces. The names in `__all__` are the public API, which docs/api.md describes.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.4.0"
__all__ = [
    "SGD", "InputError", "Method", "Mirror", "Result", "RowAction", "RunError", "Solution",
    "cost", "once", "per_block", "problem", "register_measure", "register_method", "register_mirror",
    "register_noise", "register_problem", "register_stop", "run", "solve",
]  # fmt: skip

if TYPE_CHECKING:
    from sgdip.api import problem, run, solve
    from sgdip.common.errors import InputError, RunError
    from sgdip.folders.public_result import Result
    from sgdip.methods import SGD, Method, register_method
    from sgdip.methods.mirrors import Mirror, register_mirror
    from sgdip.methods.row_action import RowAction
    from sgdip.problems import register_problem
    from sgdip.problems.noise import register_noise
    from sgdip.rules.decorators import cost, once, per_block
    from sgdip.solving.reconstruct import Solution
    from sgdip.stopping.measures import register_measure
    from sgdip.stopping.users_stop import register_stop
else:
    _HOMES = {
        "api": ("problem", "run", "solve"),
        "common.errors": ("InputError", "RunError"),
        "solving.reconstruct": ("Solution",),
        "methods": ("SGD", "Method", "register_method"),
        "methods.mirrors": ("Mirror", "register_mirror"),
        "methods.row_action": ("RowAction",),
        "problems": ("register_problem",),
        "problems.noise": ("register_noise",),
        "rules.decorators": ("cost", "once", "per_block"),
        "stopping.measures": ("register_measure",),
        "stopping.users_stop": ("register_stop",),
        "folders.public_result": ("Result",),
    }

    def __getattr__(name: str) -> Any:
        """Import on first use, so that the command line starts at once."""
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"sgdip.{module}"), name)
        raise AttributeError(f"module 'sgdip' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
