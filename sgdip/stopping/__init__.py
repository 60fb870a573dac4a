"""The stopping rules, one to a file."""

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
