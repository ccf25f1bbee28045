"""Matplotlib figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from ._curves import accuracy as accuracy
from ._curves import convergence as convergence
from ._curves import errors as errors
from ._matrices import matrices as matrices
from ._meshes import light as light
from ._meshes import mesh as mesh
from ._style import style as style
from ._twins import crosstalk as crosstalk
from ._twins import drift as drift
from ._twins import findings as findings
from ._twins import predictions as predictions
