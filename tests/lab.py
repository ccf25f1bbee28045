"""A chip as a lab has it, in plain NumPy: volts in, photodiodes out. It shares no code with the
library, and its crosstalk follows another law, on another geometry, than the library's."""

import numpy as np


class LabChip:
    """A `PowerDevice`. The defaults are the traits of real chips, as `docs/devices.md` lists them.

    Args:
        pitch: The distance between columns, in waveguides.
        floorplan: `"straight"`, or `"folded"` for a chip whose second half runs back beside the
            first, or `"scattered"` for heaters that are each moved by a waveguide or so.
        dead: Heaters that are open circuits, or absent.
        theta_arm: 0 for the upper one, and 1 for the lower.
    """

    def __init__(
        self,
        mesh,
        seed=0,
        *,
        limit=15.0,
        turns=1.15,
        reflectivity=(0.568, 0.006),
        crosstalk=0.03,
        pitch=2.5,
        floorplan="straight",
        noise=0.01,
        dark=0.0,
        loss_db=0.0,
        dead=(),
        lit=None,
        theta_arm=0,
    ):
        n, size, rng = mesh.n, mesh.size, np.random.default_rng(seed)
        columns, modes, late = np.array(mesh.columns), np.array(mesh.modes), mesh.screen == "input"
        stay = np.sqrt(rng.normal(*reflectivity, (2, size)))
        couplers = np.array([[stay, 1j * np.sqrt(1 - stay**2)], [1j * np.sqrt(1 - stay**2), stay]])
        offsets = rng.uniform(0, 2 * np.pi, 2 * size)
        strengths = 2 * np.pi * turns * rng.normal(1, 0.03, 2 * size)
        strengths[list(dead)] = 0
        kappa = rng.normal(0.02, 0.005, 2 * size)
        entering, leaving = rng.uniform(0.7, 1, (2, n))
        currents = dark * rng.uniform(0.5, 1.5, n)
        third = np.eye(2) * np.ones((size, 1, 1))
        if mesh.cell != "mzi":
            keeps = (
                rng.normal(*reflectivity, size) if mesh.cell == "3mzi" else rng.random(size) / 500
            )
            third = (
                third * keeps[:, None, None] ** 0.5
                + 1j * (1 - third) * (1 - keeps[:, None, None]) ** 0.5
            )
            third = third * np.exp(2j * np.pi * rng.random((size, 1, 2)))

        x = pitch * np.append(columns, columns + (0.5 if late else -0.5))
        y = np.append(modes, modes + late).astype(float)
        if floorplan == "folded":
            back = x > x.mean()
            x, y = np.where(back, 2 * x.mean() - x, x), np.where(back, 2 * n - 3 - y, y)
        if floorplan == "scattered":
            x, y = x + rng.uniform(-0.4, 0.4, x.shape) * pitch, y + rng.uniform(-0.5, 0.5, y.shape)
        distance = np.maximum(np.hypot(x[:, None] - x, y[:, None] - y), pitch / 2)
        heating = crosstalk * (pitch / 2 / distance) ** 2
        np.fill_diagonal(heating, 1)
        heating = heating * strengths

        def matrix(drive):
            u = (np.asarray(drive, float) / limit) ** 2
            inner, outer = np.exp(1j * (offsets + heating @ (u + kappa * u**2))).reshape(2, -1)
            one = np.ones(size)
            before, after = ([one, one], [one, outer]) if late else ([outer, one], [one, one])
            blocks = 10 ** (-loss_db / 20) * np.einsum(
                "ak,abk,bk,bck,ck->kac",
                *(np.array(after), couplers[:, :, 1], np.roll([inner, one], theta_arm, axis=0)),
                *(couplers[:, :, 0], np.array(before)),
            )
            blocks = third @ blocks if late else blocks @ third
            total = np.eye(n, dtype=complex)
            for column in np.unique(columns):
                pairs = modes[columns == column, None] + [0, 1]
                total[pairs] = blocks[columns == column] @ total[pairs]
            return total

        def powers(port):
            on = lit is None or port in lit
            light = on * entering[port] * leaving * abs(matrix(self.drive)[:, port]) ** 2
            light *= rng.normal(1, 0.05) * rng.normal(1, noise, n)  # the laser wanders
            return 2e-3 * (light + currents)

        self.matrix, self._powers, self._limit = matrix, powers, limit
        self.drive, self.readings = np.zeros(2 * size), 0

    def set_drive(self, drive):
        assert type(drive) is np.ndarray
        assert drive.shape == self.drive.shape
        assert ((drive >= 0) & (drive <= self._limit)).all(), "a heater has burnt out"
        self.drive = drive.copy()

    def measure_power(self, port):
        assert type(port) is int
        self.readings += 1
        return self._powers(port)


def random_log(chip, count, n, limit=15.0, seed=0):
    """The drives, ports and powers of a lab that took its own readings."""
    rng = np.random.default_rng(seed)
    drives, ports = limit * np.sqrt(rng.random((count, len(chip.drive)))), rng.integers(0, n, count)
    powers = []
    for drive, port in zip(drives, ports.tolist(), strict=True):
        chip.set_drive(drive)
        powers.append(chip.measure_power(port))
    return drives, ports, np.array(powers)


def fidelity(actual, target):
    return (abs(actual) * abs(target)).sum() / np.linalg.norm(actual) / np.linalg.norm(target)
