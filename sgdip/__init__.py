"""Experiments with stochastic iterative methods on linear inverse problems. The names below are the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = [
    "SGD", "InputError", "Method", "Mirror", "Result", "RunError", "Solution",
    "register_method", "register_mirror", "register_problem", "run", "solve",
]  # fmt: skip

if TYPE_CHECKING:
    from sgdip.api import run, solve
    from sgdip.common.errors import InputError, RunError
    from sgdip.experiment.result import Result
    from sgdip.experiment.solve import Solution
    from sgdip.methods import SGD, Method, register_method
    from sgdip.methods.mirrors import Mirror, register_mirror
    from sgdip.problems import register_problem
else:

    def __getattr__(name: str) -> Any:
        """Import on first use, lightest module first, so that the command line starts at once."""
        if name in __all__:
            for module in ("common.errors", "problems", "methods", "methods.mirrors", "api"):
                if hasattr(home := import_module(f"sgdip.{module}"), name):
                    return getattr(home, name)
        raise AttributeError(f"module 'sgdip' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
