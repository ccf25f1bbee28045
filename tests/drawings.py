"""Any mesh in plain NumPy, from what a user writes: 2 x 2 blocks, multiplied in that order."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from reference import THIRD_ANGLES

import jaxmesh as jm

CELLS = ("mzi", "3mzi", "mzi+x", "symmetric", "splitter")


def splitter(angle):
    return np.array([[np.cos(angle), 1j * np.sin(angle)], [1j * np.sin(angle), np.cos(angle)]])


def shifter(phase, arm):
    return np.diag(np.exp(1j * phase * (np.array(["upper", "lower"]) == arm)))


class Drawing(NamedTuple):
    n: int
    pairs: list
    screen: str = "output"
    cell: str = "mzi"
    theta_on: str = "upper"
    phi_on: str | None = None

    def __repr__(self):
        return f"{self.n} {len(self.pairs)} {' '.join(map(str, self[2:]))}"

    @property
    def mesh(self):
        return jm.layout(**self._asdict())

    def columns(self):
        columns = []
        for k, pair in enumerate(self.pairs):
            earlier = [c for c, p in zip(columns, self.pairs[:k], strict=True) if {*p} & {*pair}]
            columns.append(max(earlier, default=-1) + 1)
        return columns

    def lone(self):
        """The column and the mode of each lone shifter. The ports are half a column outside."""
        columns, modes = self.columns(), range(self.n)
        depth = max(columns, default=-1) + 1
        inputs, outputs = ([(column, m) for m in modes] for column in (-0.5, depth - 0.5))
        if self.cell != "symmetric":
            return inputs if self.screen == "input" else outputs
        used = {(c, m) for c, pair in zip(columns, self.pairs, strict=True) for m in pair}
        beside = [(c, m) for c in range(1, depth - 1) for m in modes if (c, m) not in used]
        return inputs + beside + outputs

    def arms(self):
        other = {"upper": "lower", "lower": "upper"}[self.theta_on]
        usual = "upper" if self.screen == "output" else "lower"
        return self.theta_on, other if self.cell == "symmetric" else self.phi_on or usual

    def distances(self):
        theta_on, phi_on = self.arms()
        side = 0 if self.cell == "symmetric" else -0.5 if self.screen == "output" else 0.5
        theta_on = "upper" if self.cell == "splitter" else theta_on
        cells = list(zip(self.columns(), self.pairs, strict=True))
        places = [(c, pair[theta_on == "lower"]) for c, pair in cells]
        places += [(c + side, pair[phi_on == "lower"]) for c, pair in cells] + self.lone()
        x, y = np.array(places).T
        return np.hypot(2 * (x[:, None] - x), y[:, None] - y)

    def matrix(self, phases, **errors):
        size, lone = len(self.pairs), self.lone()
        settings = np.concatenate(phases) % (2 * np.pi)
        if bits := errors.get("dac_bits"):
            settings = np.round(settings / (2 * np.pi) * 2**bits) % 2**bits * (2 * np.pi / 2**bits)
        exists = np.arange(len(settings)) >= size * (self.cell == "splitter")
        bend, crosstalk = errors.get("heater_bend", 0), errors.get("crosstalk", 0)
        heat = exists * (settings + bend * settings * (settings / (2 * np.pi) - 1))
        if np.ndim(crosstalk) == 0:
            crosstalk = crosstalk * np.exp((1 - self.distances()) / 2) * (self.distances() > 0)
        reached = errors.get("heater_strength", 1) * heat + crosstalk @ heat
        given = abs(errors.get("heater_strength", 1)) * heat
        reached = reached + 0.5j * errors.get("heater_loss", 0) * given
        theta, phi, screen = np.split(reached, [size, 2 * size])

        def error(name, *shape):
            return np.broadcast_to(errors.get(name, 0.0), shape)

        g = np.exp(1j * error("phase", size, 4) - error("loss", size, 4) / 2)
        total = np.diag(np.exp(-error("input_loss", self.n) / 2)).astype(complex)
        waiting = dict(enumerate(lone))

        def catch_up(modes, column):
            for i, (c, m) in list(waiting.items()):
                if m in modes and c < column:
                    total[m] *= np.exp(1j * screen[i])
                    del waiting[i]

        theta_on, phi_on = self.arms()
        for k, (pair, column) in enumerate(zip(self.pairs, self.columns(), strict=True)):
            catch_up(pair, column)
            block = np.diag(g[k, :2]) @ splitter(np.pi / 4 + error("alpha", size)[k]) * g[k, 2:]
            outer = shifter(phi[k], phi_on)
            if self.cell == "symmetric":
                block, outer = outer @ block, np.eye(2)
            if self.cell != "splitter":
                second = splitter(np.pi / 4 + error("beta", size)[k])
                block = second @ shifter(theta[k], theta_on) @ block
            third = splitter(THIRD_ANGLES.get(self.cell, 0) + error("gamma", size)[k])
            third = third * np.exp(1j * error("third_phase", size, 2)[k])
            block = block @ outer @ third if self.screen == "output" else third @ outer @ block
            total[list(pair)] = block @ total[list(pair)]
        catch_up(range(self.n), np.inf)
        leaving = 1j * error("output_phase", self.n) - error("output_loss", self.n) / 2
        return np.exp(leaving)[:, None] * total

    def phases(self, seed=0):
        sizes = len(self.pairs), len(self.pairs), len(self.lone())
        random = np.random.default_rng(seed)
        return jm.Phases(*(random.uniform(0, 2 * np.pi, size) for size in sizes))

    def errors(self, seed=0, **sigmas):
        """`splitter` gives every angle, and the rest are fields of `Chip`."""
        size, random = len(self.pairs), np.random.default_rng(seed)
        shapes = {"phase": (size, 4), "loss": (size, 4), "alpha": size, "beta": size}
        shapes |= dict.fromkeys(("output_phase", "input_loss", "output_loss"), self.n)
        shapes |= dict.fromkeys(("heater_strength", "heater_bend"), 2 * size + len(self.lone()))
        shapes |= {"gamma": size, "third_phase": (size, 2)}
        spread = sigmas.pop("splitter", 0.1)
        sigmas |= {"alpha": spread, "beta": spread}
        if self.cell in THIRD_ANGLES:
            sigmas |= {"gamma": spread, "third_phase": sigmas.get("phase", 0)}
        return {
            name: random.normal(name == "heater_strength", x, shapes[name]) if name in shapes else x
            for name, x in sigmas.items()
        }


class Sealed:
    """A `Device` that hides the errors of a drawing."""

    def __init__(self, drawing, **errors):
        self._matrix_at = lambda phases: drawing.matrix(phases, **errors)

    def set_phases(self, phases):
        self.matrix = self._matrix_at(phases)

    def measure(self, field):
        return self.matrix @ field


def wall(n, depth=None, first=0):
    depth = n if depth is None else depth
    return [(m, m + 1) for c in range(depth) for m in range((c + first) % 2, n - 1, 2)]


def triangle(n):
    """By diagonals, which is not the order of `reck`."""
    return [(m, m + 1) for d in range(n - 1) for m in range(n - 1 - d)]


def upside_down(n, pairs):
    return [(n - 1 - b, n - 1 - a) for a, b in pairs]


@st.composite
def drawings(draw, cells=CELLS, most=7):
    n = draw(st.integers(2, most))
    pair = st.lists(st.integers(0, n - 1), min_size=2, max_size=2, unique=True).map(tuple)
    walls = st.builds(wall, st.just(n), st.integers(1, 2 * n), st.integers(0, n > 2))
    pairs = draw(st.lists(pair, min_size=1, max_size=3 * n) | walls)
    cell, arms = draw(st.sampled_from(cells)), st.sampled_from(["upper", "lower"])
    if cell == "symmetric":
        return Drawing(n, pairs, "output", cell, draw(arms))
    return Drawing(
        n, pairs, draw(st.sampled_from(["output", "input"])), cell, draw(arms), draw(arms)
    )


def scattered(n, size, seed=0):
    random = np.random.default_rng(seed)
    return [tuple(random.choice(n, 2, replace=False).tolist()) for _ in range(size)]
