"""The ways to configure a chip. Each is a frozen dataclass that holds its options."""

from ._base import Method as Method
from ._base import Needs as Needs
from ._nulling import Nulling as Nulling
from ._tracked import Tracked as Tracked
from ._uncorrected import Uncorrected as Uncorrected
