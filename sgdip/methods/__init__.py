"""The methods, one to a file."""

from sgdip.common.spec import registrar
from sgdip.methods.cgls import CGLS
from sgdip.methods.heavy_ball import HeavyBall
from sgdip.methods.kaczmarz import Kaczmarz
from sgdip.methods.landweber import Landweber
from sgdip.methods.method import Method
from sgdip.methods.prepared import Prepared, prepare
from sgdip.methods.row_action import RowAction
from sgdip.methods.rsvrg import RSVRG
from sgdip.methods.saga import SAGA
from sgdip.methods.sgd import SGD
from sgdip.methods.svrg import SVRG
from sgdip.methods.tikhonov import Tikhonov
from sgdip.methods.tsvd import TSVD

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
}

register_method = registrar(METHODS)
