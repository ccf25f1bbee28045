"""The errors of each MZI in turn, whatever their size, from eight measurements each.

A phase shifter can stand in for a detector inside the mesh. Turning it by pi changes the sign of
the light that passes it, and of no other light. So the difference between the outputs before and
after is that light alone, however the rest of the mesh scatters it.

The survey does this with a phase on an MZI's lower output, at each of the four settings of a
`Signal`. The signal's four terms give both splitter errors and both phase offsets. The MZIs
upstream are known by then, so the input can be shaped to light both ports equally. All this
needs plain MZIs.
"""

import numpy as np

from ..._bench.guard import Bench
from ..._model.chip import Chip
from ..._model.mesh import Mesh, describe_mzi, with_screen
from ..._model.phases import Phases, shapes
from ..._optics.gauge import move_screen
from ..._optics.propagate import transfer_matrix
from ..._optics.signal import SETTINGS, Signal
from ..._support.numerics import TAU, on_host
from .start import Start


def is_stored(bench: Bench, mesh: Mesh) -> bool:
    """Whether the journal's next reading is the survey's first."""
    if mesh.size == 0:
        return False
    bench.set_phases(Phases._make(np.zeros(shape) for shape in shapes(mesh)))
    return bench.has_stored((np.arange(mesh.n) < 2) / np.sqrt(2))


def survey(bench: Bench, mesh: Mesh) -> Start:
    bench.expect(8 * mesh.size)
    model, upstream = np.zeros((4, mesh.size)), np.eye(mesh.n, dtype=complex)
    one_mzi = Mesh("clements", 2)
    for k, m in enumerate(mesh.modes):
        bench.subject, both = describe_mzi(mesh, k), slice(m, m + 2)
        errors = _errors(
            _lower_output(bench, mesh, k, upstream[both].conj().sum(axis=0) / np.sqrt(2))
        )
        model[:, k] = errors
        alpha, beta, theta, phi = errors[:, None]
        offsets = Phases._make([theta, phi, np.zeros(2)])
        block = on_host(transfer_matrix)(one_mzi, offsets, Chip(alpha, beta))
        upstream[both] = block @ upstream[both]
    return Start(model[:2], model[2:])


def _lower_output(bench: Bench, mesh: Mesh, k: int, field: np.ndarray) -> np.ndarray:
    """The terms of the signal on the lower output of MZI `k`, up to a common factor."""
    here = np.arange(mesh.size) == k
    zeros = [np.zeros(shape) for shape in shapes(mesh)]
    half_turn = Phases._make([zeros[0], np.pi * here, zeros[2]])
    # These layouts have phi on the upper input and on the lower output. Half turns add exactly.
    on_input, on_output = (
        on_host(move_screen)(with_screen(mesh, screen), half_turn, mesh.screen)
        for screen in ("output", "input")
    )

    def measure(theta: float, phi: float, lower: int) -> np.ndarray:
        turned = [bool(phi) * a + lower * b for a, b in zip(on_input, on_output, strict=True)]
        turned[0] = theta * here
        bench.set_phases(Phases(*(np.pi * np.round(x / np.pi) % TAU for x in turned)))
        return bench.measure(field)

    changes = np.array([measure(t, p, 0) - measure(t, p, 1) for t, p in SETTINGS])
    readings = np.linalg.svd(changes, full_matrices=False)[0][:, 0]  # all four leave as one pattern
    return on_host(Signal.from_readings)(readings).terms


def _errors(terms: np.ndarray) -> np.ndarray:
    """`alpha`, `beta` and the offsets of `theta` and `phi`, for equal light on the two inputs.

    With `a` and `b` the tangents of the splitter angles, and `u` and `v` the offsets as phasors,
    the terms are proportional to `[[1, i a v], [-a b u, i b u v]]`.
    """
    (one, av), (abu, buv) = terms * [[1, -1j], [-1, -1j]]
    first = np.arctan2(np.sqrt(abs(av * abu)), np.sqrt(abs(one * buv)))
    second = np.arctan2(np.sqrt(abs(buv * abu)), np.sqrt(abs(one * av)))
    theta = np.angle(abu * one.conj() + buv * av.conj())
    phi = np.angle(av * one.conj() + buv * abu.conj())
    return np.array([first - np.pi / 4, second - np.pi / 4, theta, phi])
