"""A plain NumPy model of a chip, one column at a time. It shares no code with the library."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import unitary_group

import jaxmesh as jm

LAYOUTS = [
    ("clements", "output"),
    ("clements", "input"),
    ("clements", "diagonal"),
    ("reck", "output"),
    ("reck", "input"),
]


THIRD_ANGLES = {"3mzi": np.pi / 4, "mzi+x": np.pi / 2}


def haar(n, seed=0):
    if n == 1:
        return np.exp(1j * np.array([[1.0 + seed]]))
    return unitary_group.rvs(n, random_state=seed)


def error(a, b):
    return np.linalg.norm(np.asarray(a) - np.asarray(b)) / np.sqrt(len(b))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def random_phases(mesh, seed=0):
    rng = np.random.default_rng(seed)
    return jm.Phases(*(rng.uniform(0, 2 * np.pi, size) for size in (mesh.size, mesh.size, mesh.n)))


def random_errors(mesh, seed=0, *, splitter=0.0, **sigmas):
    """Keyword arguments that suit both `jm.Chip` and `NumpyChip`."""
    rng = np.random.default_rng(seed)
    shapes = {"phase": (mesh.size, 4), "loss": (mesh.size, 4), "output_phase": (mesh.n,)}
    shapes |= {"input_loss": mesh.n, "output_loss": mesh.n, "crosstalk": (mesh.n**2,) * 2}
    shapes |= {"heater_strength": mesh.n**2, "heater_bend": mesh.n**2}
    errors = {name: rng.normal(0, splitter, mesh.size) for name in ("alpha", "beta")}
    if mesh.cell in THIRD_ANGLES:
        errors["gamma"] = rng.normal(0, splitter, mesh.size)
        errors["third_phase"] = rng.normal(0, sigmas.get("phase", 0), (mesh.size, 2))
        if "phase" not in sigmas:  # even zeros would keep `tracked` from its shortcut
            del errors["third_phase"]
    for name, sigma in sigmas.items():
        errors[name] = rng.normal(0, sigma, shapes[name]) if name in shapes else sigma
    if "heater_strength" in errors:
        errors["heater_strength"] += 1
    if "crosstalk" in errors:
        np.fill_diagonal(errors["crosstalk"], 0)
    return errors


def distances(mesh):
    """Between the heaters of a mesh with its screen at the output, as the docs draw them."""
    x = np.concatenate([2 * mesh.columns + 1, 2 * mesh.columns, np.full(mesh.n, 2 * mesh.depth)])
    y = np.concatenate([mesh.modes, mesh.modes, np.arange(mesh.n)])
    return np.hypot(x[:, None] - x, y[:, None] - y)


def neighbourly(mesh, crosstalk):
    """The matrix that one number for the crosstalk stands for."""
    return crosstalk * np.exp((1 - distances(mesh)) / 2) * (distances(mesh) > 0)


def splitter(angle):
    c, s = np.cos(angle), 1j * np.sin(angle)
    return np.moveaxis(np.array([[c, s], [s, c]]), -1, 0)


class NumpyChip:
    """A `Device`. The errors live in a closure, so that only light can reveal them."""

    def __init__(
        self,
        mesh,
        alpha=0.0,
        beta=0.0,
        phase=0.0,
        loss=0.0,
        output_phase=0.0,
        dac_bits=None,
        dac_noise=0.0,
        detector_noise=0.0,
        seed=0,
        input_loss=0.0,
        output_loss=0.0,
        heater_strength=1.0,
        heater_bend=0.0,
        crosstalk=None,
        output_shifters=True,
        gamma=0.0,
        third_phase=0.0,
    ):
        n, size = mesh.n, mesh.size
        rng = np.random.default_rng(seed)
        g = np.exp(1j * np.asarray(phase) - np.asarray(loss) / 2) * np.ones((size, 4))
        first = splitter(np.pi / 4 + alpha * np.ones(size))
        second = splitter(np.pi / 4 + beta * np.ones(size))
        third = splitter(THIRD_ANGLES.get(mesh.cell, 0) + gamma * np.ones(size))
        third = third * np.exp(1j * np.asarray(third_phase) * np.ones((size, 2)))[:, None]
        early = {
            "output": np.ones(size, bool),
            "input": np.zeros(size, bool),
            "diagonal": mesh.columns + mesh.modes < n - 1,
        }[mesh.screen]
        # The MZIs of each column, before the screen and after it, and the two modes of each MZI.
        halves = [
            [np.flatnonzero(half & (mesh.columns == c)) for c in np.unique(mesh.columns[half])]
            for half in (early, ~early)
        ]
        pairs = mesh.modes[:, None] + [0, 1]
        commands, misses = np.zeros((2, 2 * size + n))
        present = np.append(np.ones(2 * size), np.full(n, output_shifters))
        self.measurements = 0

        def land(values):
            """A shifter misses anew when it moves, unless by a half turn or to 0 or pi."""
            moved = abs(np.sin(values - commands)) > 1e-9
            misses[moved] = rng.normal(0, dac_noise, moved.sum())
            misses[abs(np.sin(values)) < 1e-9] = 0
            commands[:] = values
            if dac_bits is None:
                return values + misses
            step = 2 * np.pi / 2**dac_bits
            return step * np.round((values + misses) / step)

        def warm(settings):
            if crosstalk is None and not np.any(heater_bend) and np.all(heater_strength == 1.0):
                return settings * present
            turns = settings / (2 * np.pi) % 1 * present
            heat = 2 * np.pi * ((1 - heater_bend) * turns + heater_bend * turns**2)
            return heater_strength * heat + (0 if crosstalk is None else crosstalk @ heat)

        def send(fields):
            theta, phi, screen = np.split(warm(self._held), [size, 2 * size])
            one, shift = np.ones(size), np.exp(1j * phi)
            arms = g[:, :2] * np.stack([np.exp(1j * theta), one], 1)
            inputs = g[:, 2:] * np.stack([np.where(early, shift, 1), one], 1)
            outputs = np.stack([one, np.where(early, 1, shift)], 1)
            blocks = outputs[:, :, None] * (second * arms[:, None]) @ (first * inputs[:, None])
            blocks = np.where(early[:, None, None], blocks @ third, third @ blocks)
            shape, fields = np.shape(fields), np.array(fields, complex).reshape(n, -1)
            fields = (np.exp(-input_loss / 2) * fields.T).T
            for half in halves:
                for k in half:
                    fields[pairs[k]] = blocks[k] @ fields[pairs[k]]
                if half is halves[0]:
                    fields = (np.exp(1j * screen) * fields.T).T
            return (np.exp(1j * output_phase - output_loss / 2) * fields.T).T.reshape(shape)

        self._land, self._send, self._held = land, send, np.zeros(2 * size + n)
        self._noise = lambda: detector_noise * rng.normal(size=(n, 2)) @ [1, 1j] / np.sqrt(2)
        self.matrix = lambda: send(np.eye(n))

    def set_phases(self, phases):
        self._held = self._land(np.concatenate([phases.theta, phases.phi, phases.screen]))

    def measure(self, field):
        self.measurements += 1
        return self._send(field) + self._noise() * np.linalg.norm(field)


def matrix(mesh, phases, **errors):
    chip = NumpyChip(mesh, **errors)
    chip.set_phases(phases)
    return chip.matrix()


def shared_data(name):
    """A folder of real data beside the checkout. The test is skipped where there is none."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data" / name
    if not folder.is_dir():
        pytest.skip(f"the {name} data is not beside this checkout")
    return folder
