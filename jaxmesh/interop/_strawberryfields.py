"""Reading what the functions of `strawberryfields.decompositions` return.

Each of their three cells is this library's MZI, `T(theta, phi)`, times a phase on both outputs:

    Clements-paper cell (t, p)             e^{it} T(pi - 2t, p + pi)
    Mach-Zehnder (internal, external)      T(internal, external)
    symmetric MZI (sigma, delta)           e^{i (sigma - delta - pi/2)} T(2 delta, 0)

So each circuit is retraced in the order of the light, and its phases are moved to our shifters.
"""

from collections.abc import Collection, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._model.layouts import layout
from .._model.mesh import Mesh
from .._model.phases import Phases
from .._optics.gauge import Turns, collect, on_links
from .._support import checks
from .._support.numerics import TAU, phasor
from .._support.public import public
from ._cells import onto

# The least and the greatest of the two angles in a row. Nothing else tells the kinds of cell apart.
_RANGES = {
    "rectangular": ((0, -np.pi), (np.pi / 2, np.pi)),
    "rectangular_phase_end": ((0, -np.pi), (np.pi / 2, TAU)),
    "rectangular_MZ": ((0, 0), (TAU, TAU)),
    "rectangular_symmetric": ((0, 0), (TAU, TAU)),
}
_COMPACT = ("rectangular_compact", "triangular_compact")
_ROUNDING = 0.01  # the output may have been through a text file


@public("jaxmesh.interop")
def from_strawberryfields(mesh: Mesh, output: Any, decomposition: str) -> Phases:
    """The phases that give the ideal matrix that Strawberry Fields decomposed.

    >>> output = [[0, 1, np.pi / 2, 0.0, 2]], [-1, 1], None
    >>> mesh = jm.clements(2)
    >>> phases = jm.interop.from_strawberryfields(mesh, output, "rectangular_phase_end")
    >>> bool(jnp.allclose(jm.transfer_matrix(mesh, phases), jnp.array([[0, 1], [1, 0]])))
    True

    Args:
        mesh: A Clements mesh, or a Reck mesh for `"triangular_compact"`, with any screen, either
            arm or symmetric cells.
        output: All that a function of `strawberryfields.decompositions` returned, unchanged.
        decomposition: That function's name: `"rectangular"`, `"rectangular_phase_end"`,
            `"rectangular_MZ"`, `"rectangular_symmetric"`, `"rectangular_compact"` or
            `"triangular_compact"`. A name is refused if the form of `output` or the range of its
            angles rules it out. That cannot catch every wrong name, least of all on a few modes.
    """
    checks.instance("mesh", mesh, Mesh)
    if isinstance(decomposition, str) and decomposition == "triangular":
        raise ValueError(
            "Strawberry Fields' 'triangular' points the other way from reck: use its "
            "'triangular_compact', or pass the matrix to jaxmesh.decompose"
        )
    checks.one_of("decomposition", decomposition, (*_RANGES, *_COMPACT))
    circuit = _Circuit(mesh.n)
    try:
        (_trace_compact if decomposition in _COMPACT else _trace)(circuit, output, decomposition)
    except ValueError as error:
        raise ValueError(
            f"output is not what {decomposition!r} returns for {mesh.n} modes, as {error}: pass "
            "it unchanged, with the name of the function that made it and a mesh of its size"
        ) from None
    return circuit.phases(mesh)


class _Circuit:
    """The light's way so far, as this library's MZIs and the phases on the links between them."""

    def __init__(self, n: int) -> None:
        self.n = n
        self._mzis: list[tuple[float, ...]] = []
        self._last = np.zeros(n)

    def shift(self, mode: int, angle: float) -> None:
        self._last[mode] += angle

    def mzi(self, mode: int, theta: float, phi: float, common: float) -> None:
        """Append `e^{i common} T(theta, phi)`."""
        self.shift(mode, phi)
        self._mzis.append((mode, theta, *self._last[mode : mode + 2]))
        self._last[mode : mode + 2] = common

    def inverse_mzi(self, mode: int, theta: float, phi: float, common: float) -> None:
        """Append the inverse of that. The inverse of `T(theta, 0)` is itself, but for a phase."""
        self.mzi(mode, theta, 0, np.pi - theta - common)
        self.shift(mode, -phi)

    def phases(self, mesh: Mesh) -> Phases:
        modes, theta, *entering = np.reshape(self._mzis, (-1, 4)).T
        own = layout(self.n, modes)
        before, last = phasor(np.array(entering)), phasor(self._last)
        links = on_links(own, jnp.ones_like(last), before, jnp.ones_like(before), last)
        return onto(mesh, own, collect(own, Turns(jnp.asarray(theta), links))[0])


def _trace(circuit: _Circuit, output: Any, name: str) -> None:
    """Cells, a diagonal, and in two of the forms the inverses of more cells, the last one first."""
    if not isinstance(output, tuple | list) or len(output) != 3:
        raise ValueError("it is not a tuple of three items")
    first, diagonal, last = output
    if (last is None) != (name in ("rectangular_phase_end", "rectangular_symmetric")):
        raise ValueError(f"its third item is {'None' if last is None else 'not None'}")
    diagonal = checks.numeric("its diagonal", diagonal)
    if diagonal.shape != (circuit.n,):
        raise ValueError(f"its diagonal has shape {diagonal.shape}")
    if not np.allclose(np.abs(diagonal), 1, atol=_ROUNDING):
        raise ValueError("its diagonal has an entry whose modulus is not 1")

    for mzi in _mzis(first, circuit.n, name):
        circuit.mzi(*mzi)
    for mode, angle in enumerate(np.angle(diagonal)):
        circuit.shift(mode, angle)
    for mzi in reversed(_mzis([] if last is None else last, circuit.n, name)):
        circuit.inverse_mzi(*mzi)


def _mzis(rows: Any, n: int, name: str) -> list[tuple[int, float, float, float]]:
    """The mode, `theta`, `phi` and common phase of each row `[m, m + 1, angle, angle, n]`."""
    rows = np.asarray(checks.numeric("its list of cells", rows, real=True), float)
    if rows.shape == (0,):
        return []
    if rows.shape[1:] != (5,):
        raise ValueError(f"its list of cells has shape {rows.shape}")
    upper, lower, angles, sizes = rows[:, 0], rows[:, 1], rows[:, 2:4], rows[:, 4]
    if not np.all(np.isin(upper, range(n - 1)) & (lower == upper + 1) & (sizes == n)):
        raise ValueError(f"not every cell is of the form [m, m + 1, angle, angle, {n}]")
    least, greatest = np.array(_RANGES[name])
    within = (angles >= least - _ROUNDING) & (angles <= greatest + _ROUNDING)
    if not within.all():
        raise ValueError(f"that function never gives the angle {angles[~within][0]:.4g} there")
    if name in ("rectangular", "rectangular_phase_end"):
        return [(int(m), np.pi - 2 * t, p + np.pi, t) for m, _, t, p, _ in rows.tolist()]
    return [(int(m), theta, phi, 0.0) for m, _, theta, phi, _ in rows.tolist()]


def _trace_compact(circuit: _Circuit, output: Any, name: str) -> None:
    """Symmetric MZIs by `(mode, layer)`, with lone shifters at the inputs, edge and outputs."""
    n, rectangular = circuit.n, name == "rectangular_compact"
    if not isinstance(output, Mapping):
        raise ValueError("it is not a dictionary")
    if output.get("m") != n:
        raise ValueError(f"its 'm' is {checks.brief(output.get('m'))}")

    # `places` are keys of their tables, in the order of the light.
    if rectangular:
        places = [(mode, layer) for layer in range(n) for mode in range(layer % 2, n, 2)]
        edge = [place for place in places if place[0] == n - 1]
        edges = _table(output, "phi_edges", edge, sparse=True)
        inputs = _table(output, "phi_ins", range(0, n - 1, 2))
        outputs = _table(output, "phi_outs", range(n % 2, n - 1, 2))
    else:
        places, edges = [(j - k, k) for j in range(n - 1) for k in range(j + 1)], {}
        inputs = {j + 1: angle for j, angle in _table(output, "phi_ins", range(n - 1)).items()}
        outputs = _table(output, "zetas", range(n))
    cells = [place for place in places if place not in edges]
    sigmas, deltas = _table(output, "sigmas", cells), _table(output, "deltas", cells)

    for mode, angle in inputs.items():
        circuit.shift(mode, angle)
    for place in places:
        if place in edges:
            circuit.shift(place[0], edges[place])
        else:
            circuit.mzi(place[0], 2 * deltas[place], 0, sigmas[place] - deltas[place] - np.pi / 2)
    for mode, angle in outputs.items():
        circuit.shift(mode, angle)


def _table(output: Mapping, name: str, keys: Collection, sparse: bool = False) -> dict[Any, float]:
    """The angle at each of `keys`, which must be all that there are. A sparse table omits zeros."""
    table = output.get(name)
    if not isinstance(table, Mapping):
        raise ValueError(f"it has no dictionary {name!r}")
    table = {**dict.fromkeys(keys if sparse else (), 0.0), **table}
    if odd := table.keys() ^ set(keys):
        key = min(odd, key=repr)
        raise ValueError(f"its {name!r} {'has a stray' if key in table else 'lacks the'} key {key}")
    angles = checks.numeric(f"its {name!r}", list(table.values()), real=True)
    if angles.ndim != 1 or not np.isfinite(angles).all():
        raise ValueError(f"its {name!r} must hold one finite angle for each key")
    return dict(zip(table, angles.tolist(), strict=True))
