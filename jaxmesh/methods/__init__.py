"""The ways to configure a chip. Each is a frozen dataclass that holds its options."""

import sys as _sys

from . import _registry
from ._base import Method as Method
from ._base import Needs as Needs
from ._direct import Direct as Direct
from ._local import Local as Local
from ._nulling import Nulling as Nulling
from ._optimisers.insitu import InSitu as InSitu
from ._optimisers.lbfgs import LBFGS as LBFGS
from ._optimisers.sgd import SGD as SGD
from ._optimisers.solve import Solve as Solve
from ._progressive import Progressive as Progressive
from ._ratio import Ratio as Ratio
from ._rellim import RELLIM as RELLIM
from ._tracked import Tracked as Tracked
from ._uncorrected import Uncorrected as Uncorrected

_registry.register(
    *(Uncorrected, Nulling, Tracked, Local, Solve, LBFGS, SGD, InSitu),
    *(Progressive, RELLIM, Direct, Ratio),
)

# A pickle may name an optimiser by a module of this package, such as `methods._lbfgs`.
for _moved in (LBFGS, SGD, InSitu):
    _sys.modules[f"{__name__}._{_moved.name}"] = _sys.modules[_moved.__module__]
