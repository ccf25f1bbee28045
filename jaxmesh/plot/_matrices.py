"""Pictures of matrices."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._model.merit import matrix_error
from .._support import checks
from .._support.public import public
from ._style import axes


@public("jaxmesh.plot")
def matrices(target: ArrayLike, actual: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """The magnitudes of a target, of what was realised, and of their difference, side by side.

    The three panels are the `child_axes` of `ax`. The first two share a colour scale.
    """
    given = {"target": target, "actual": actual}
    wanted, got = (np.asarray(checks.numeric(*pair), complex) for pair in given.items())
    error = matrix_error(got, wanted)
    if wanted.ndim != 2 or got.ndim != 2:
        raise ValueError(
            f"target and actual must be single matrices, got {wanted.shape}, {got.shape}"
        )
    ax = axes(ax, (10, 3.2))
    ax.set_axis_off()
    top = float(max(abs(wanted).max(), abs(got).max()))
    panels = [
        ("target", wanted, top, "viridis"),
        ("realised", got, top, "viridis"),
        (f"difference (error {error:.2g})", got - wanted, None, "magma"),
    ]
    for index, (title, matrix, limit, colours) in enumerate(panels):
        panel = ax.inset_axes((0.04 + index / 3, 0.1, 0.22, 0.8))
        image = panel.imshow(abs(matrix), vmin=0, vmax=limit, cmap=colours, interpolation="nearest")
        panel.set(title=title, xlabel="input mode", ylabel="" if index else "output mode")
        panel.locator_params(integer=True, nbins=5)
        bar = panel.inset_axes((1.04, 0, 0.05, 1))
        ax.figure.colorbar(image, cax=bar, label="magnitude")
    return ax
