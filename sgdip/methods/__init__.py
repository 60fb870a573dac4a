"""The methods, one to a file."""

from sgdip.common.spec import registrar
from sgdip.methods.block_kaczmarz import BlockKaczmarz
from sgdip.methods.cgls import CGLS
from sgdip.methods.coordinate_descent import CoordinateDescent
from sgdip.methods.extended_kaczmarz import ExtendedKaczmarz
from sgdip.methods.greedy_kaczmarz import GreedyKaczmarz
from sgdip.methods.heavy_ball import HeavyBall
from sgdip.methods.kaczmarz import Kaczmarz
from sgdip.methods.landweber import Landweber
from sgdip.methods.loopless_svrg import LooplessSVRG
from sgdip.methods.method import Method
from sgdip.methods.nesterov import Nesterov
from sgdip.methods.osem import OSEM
from sgdip.methods.prepared import Prepared, prepare
from sgdip.methods.prepared_rule import PreparedWithOwnGoal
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

prepare.register(OSEM, PreparedWithOwnGoal)
prepare.register(TV, PreparedWithOwnGoal)

register_method = registrar(METHODS)
