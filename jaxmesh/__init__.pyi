from . import methods as methods
from . import plot as plot
from . import theory as theory
from ._chip import Chip as Chip
from ._chip import ErrorModel as ErrorModel
from ._configure import configure as configure
from ._decompose import decompose as decompose
from ._device import Device as Device
from ._device import DeviceError as DeviceError
from ._mesh import Mesh as Mesh
from ._mesh import clements as clements
from ._mesh import reck as reck
from ._phases import Phases as Phases
from ._propagate import propagate as propagate
from ._propagate import transfer_matrix as transfer_matrix
from ._result import History as History
from ._result import Result as Result
from ._simulated import SimulatedDevice as SimulatedDevice
from ._studies.summary import summary as summary
from ._studies.sweep import sweep as sweep
from ._targets import embed as embed
from ._targets import haar_unitary as haar_unitary
from ._targets import matrix_error as matrix_error
from ._targets import nearest_unitary as nearest_unitary

__version__: str
