"""The stops, which choose the iterate that counts, and the measures of an iterate.

A stop is a frozen spec with the keys of a config. For each cell it makes a monitor, which the driver in cell/follow.py
shows one batch of records after another, until the monitor is done. Throughout this package k counts single steps,
unless a name says epochs, and errors are squared and absolute until `ErrorEvaluator.reported` converts them.

Read in this order:

    stop.py            what a stop provides, and the result of following runs to it
    monitor.py         what a monitor knows and keeps
    records.py         what it is shown; grid.py says at which steps
    fixed.py           the simplest stop. Each of the others has a file too, and the oracle a folder
    first_crossing.py  the monitor that the discrepancy principle and the tolerance share
    coordinates.py     from an iterate in a subspace to x and its residual
    measures.py        the errors, bias and variance; error_evaluator.py applies the experiment's error
    users_function.py  calling a user's measure or stop; users_stop.py makes a stop of it
"""

from sgdip.stopping.discrepancy import Discrepancy
from sgdip.stopping.fixed import Fixed
from sgdip.stopping.gcv import GCV
from sgdip.stopping.match_landweber import MatchLandweber
from sgdip.stopping.oracle import Oracle
from sgdip.stopping.quasi_optimality import QuasiOptimality
from sgdip.stopping.stop import Stop
from sgdip.stopping.target import Target
from sgdip.stopping.tolerance import Tolerance

STOPS: dict[str, type[Stop]] = {
    "oracle": Oracle,
    "fixed": Fixed,
    "tolerance": Tolerance,
    "discrepancy": Discrepancy,
    "gcv": GCV,
    "quasi_optimality": QuasiOptimality,
    "match_landweber": MatchLandweber,
    "target": Target,
}
