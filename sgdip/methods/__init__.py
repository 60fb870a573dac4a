"""The methods, and the machinery that prepares one for a run.

Each method has a file of its own, which opens with its formula; `svrg.py` is a short example. The other files are:

    method.py, row_action.py        the two base classes that users subclass
    shared_keys.py, mirrors.py      the keys that several methods have; the heavy ball's mirror maps
    prepared.py, iterate.py         a method on one case; running a method that is a generator
    prepared_rule.py                a `RowAction` on one case, with its blocks from block_system.py
    closed_form.py                  the direct methods on one case
    validation.py                   the trial of a user's rule before any run
    unused_keys.py, names_read.py   the notes on settings that have no effect
"""

from collections.abc import Callable

from sgdip.common.spec import fold
from sgdip.methods.block_kaczmarz import BlockKaczmarz
from sgdip.methods.cgls import CGLS
from sgdip.methods.coordinate_descent import CoordinateDescent
from sgdip.methods.extended_kaczmarz import ExtendedKaczmarz
from sgdip.methods.greedy_kaczmarz import GreedyKaczmarz
from sgdip.methods.heavy_ball import HeavyBall
from sgdip.methods.kaczmarz import Kaczmarz
from sgdip.methods.landweber import Landweber
from sgdip.methods.loopless_svrg import LooplessSVRG
from sgdip.methods.method import AMethod, Method
from sgdip.methods.nesterov import Nesterov
from sgdip.methods.osem import OSEM
from sgdip.methods.prepared import Prepared, prepare
from sgdip.methods.row_action import RowAction
from sgdip.methods.rsvrg import RSVRG
from sgdip.methods.saga import SAGA
from sgdip.methods.sart import SART
from sgdip.methods.sgd import SGD
from sgdip.methods.svrg import SVRG
from sgdip.methods.tikhonov import Tikhonov
from sgdip.methods.tsvd import TSVD
from sgdip.methods.tv import TV

__all__ = ["METHODS", "Method", "Prepared", "RowAction", "prepare", "register_method"]

METHODS: dict[str, type[Method]] = {
    "sgd": SGD,
    "svrg": SVRG,
    "rsvrg": RSVRG,
    "saga": SAGA,
    "heavy_ball": HeavyBall,
    "landweber": Landweber,
    "kaczmarz": Kaczmarz,
    "cgls": CGLS,
    "tikhonov": Tikhonov,
    "tsvd": TSVD,
    "nesterov": Nesterov,
    "sart": SART,
    "osem": OSEM,
    "block_kaczmarz": BlockKaczmarz,
    "extended_kaczmarz": ExtendedKaczmarz,
    "greedy_kaczmarz": GreedyKaczmarz,
    "coordinate_descent": CoordinateDescent,
    "loopless_svrg": LooplessSVRG,
    "tv": TV,
}


def register_method(name: str) -> Callable[[type[AMethod]], type[AMethod]]:
    """Return a class decorator that makes a method available in configs and in `solve`.

    Parameters
    ----------
    name : str
        The value of the key `method` that selects the class. Case is ignored, and `-` is read as `_`. A built-in
        method of the same name is replaced.

    Returns
    -------
    callable
        The decorator, for a subclass of `RowAction`, `SGD` or `Method`. It returns the class unchanged.

    Examples
    --------
    >>> import numpy as np
    >>> import sgdip
    >>> @sgdip.register_method("projection")
    ... class Projection(sgdip.RowAction):
    ...     def update(self, x, a, y):
    ...         return x + (y - a @ x) / (a @ a) * a
    >>> A = np.array([[1.0, 0.0], [1.0, 1.0], [0.0, 2.0]])
    >>> sgdip.solve(A, A @ [1, 2], "projection", sampler="cyclic", stop="fixed", epochs=30).x.round(3)
    array([1., 2.])
    """

    def register(cls: type[AMethod]) -> type[AMethod]:
        METHODS[fold(name)] = cls
        return cls

    return register
