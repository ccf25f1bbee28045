"""The ways to configure a chip. Each is a frozen dataclass that holds its options."""

from . import _registry
from ._base import Method as Method
from ._base import Needs as Needs
from ._direct import Direct as Direct
from ._insitu import InSitu as InSitu
from ._lbfgs import LBFGS as LBFGS
from ._local import Local as Local
from ._nulling import Nulling as Nulling
from ._progressive import Progressive as Progressive
from ._ratio import Ratio as Ratio
from ._rellim import RELLIM as RELLIM
from ._sgd import SGD as SGD
from ._tracked import Tracked as Tracked
from ._uncorrected import Uncorrected as Uncorrected

_registry.register(
    Uncorrected, Nulling, Tracked, Local, LBFGS, SGD, InSitu, Progressive, RELLIM, Direct, Ratio
)
