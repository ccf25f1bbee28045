"""A chip as a lab has it, in plain NumPy: volts in, photodiodes out. It shares no code with the
library, and its crosstalk follows another law, on another geometry, than the library's."""

import numpy as np

BELENOS_INPUTS = [0, 2, 4, 6, 8, 9, 12, 13, 16, 18, 20, 22]


class LabChip:
    """A `PowerDevice`. The defaults are the traits of real chips, which `docs/validation.md` lists.

    Args:
        mesh: Only its drawing is read: the pairs, their columns, the cell and the heaters' sides.
        limit: One number, or one for each heater. So is `turns`.
        pitch: The distance between columns, in waveguides.
        floorplan: `"straight"`, or `"folded"` for a chip whose second half runs back beside the
            first, or `"scattered"` for heaters that are each moved by a waveguide or so.
        dead: Heaters that are open circuits, or absent.
        theta_arm: 0 for the upper one, and 1 for the lower. The default is the mesh's.
        photons: If given, a reading counts about this many, and `dark` is a share of that.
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
        theta_arm=None,
        photons=None,
    ):
        n, size, rng = mesh.n, mesh.size, np.random.default_rng(seed)
        columns, pairs, late = np.array(mesh.columns), np.array(mesh.pairs), mesh.screen == "input"
        symmetric, single = mesh.cell == "symmetric", mesh.cell == "splitter"
        theta_arm = int(mesh.theta_on == "lower") if theta_arm is None else theta_arm
        phi_arm = 1 - theta_arm if symmetric else {"upper": 0, "lower": 1, None: late}[mesh.phi_on]
        inner = range(1, columns.max()) if symmetric else []
        lone = [(c, m) for c in inner for m in range(n) if m not in pairs[columns == c]]
        lone, count = np.array(lone, int).reshape(-1, 2), 2 * size + len(lone)

        stay = np.sqrt(rng.normal(*reflectivity, (2, size)))
        couplers = np.array([[stay, 1j * np.sqrt(1 - stay**2)], [1j * np.sqrt(1 - stay**2), stay]])
        if single:
            couplers[:, :, 1] = np.eye(2)[..., None]
        offsets = rng.uniform(0, 2 * np.pi, count)
        strengths = 2 * np.pi * turns * rng.normal(1, 0.03, count)
        strengths[[*dead, *range(size * single)]] = 0
        kappa = rng.normal(0.02, 0.005, count)
        entering, leaving = rng.uniform(0.7, 1, (2, n))
        currents = dark * rng.uniform(0.5, 1.5, n)
        third = np.eye(2) * np.ones((size, 1, 1))
        if mesh.cell in ("3mzi", "mzi+x"):
            keeps = (
                rng.normal(*reflectivity, size) if mesh.cell == "3mzi" else rng.random(size) / 500
            )
            third = (
                third * keeps[:, None, None] ** 0.5
                + 1j * (1 - third) * (1 - keeps[:, None, None]) ** 0.5
            )
            third = third * np.exp(2j * np.pi * rng.random((size, 1, 2)))

        x = pitch * np.r_[columns, columns + (0 if symmetric else late - 0.5), lone[:, 0]]
        y = np.r_[pairs[:, theta_arm * symmetric], pairs[:, int(phi_arm)], lone[:, 1]].astype(float)
        if floorplan == "folded":
            back = x > x.mean()
            x, y = np.where(back, 2 * x.mean() - x, x), np.where(back, 2 * n - 3 - y, y)
        if floorplan == "scattered":
            x, y = x + rng.uniform(-0.4, 0.4, x.shape) * pitch, y + rng.uniform(-0.5, 0.5, y.shape)
        distance = np.maximum(np.hypot(x[:, None] - x, y[:, None] - y), pitch / 2)
        spill = crosstalk * (pitch / 2 / distance) ** 2
        np.fill_diagonal(spill, 0)

        def matrix(drive):
            u = (np.asarray(drive, float) / limit) ** 2
            own = strengths * (u + kappa * u**2)
            theta, phi, beside = np.split(
                np.exp(1j * (offsets + own + spill @ own)), [size, 2 * size]
            )
            arms, before, after = np.ones((3, 2, size), complex)
            arms[theta_arm] = theta
            (arms if symmetric else after if late else before)[int(phi_arm)] = phi
            blocks = 10 ** (-loss_db / 20) * np.einsum(
                "ak,abk,bk,bck,ck->kac", after, couplers[:, :, 1], arms, couplers[:, :, 0], before
            )
            blocks = third @ blocks if late else blocks @ third
            total = np.eye(n, dtype=complex)
            for column in np.unique(columns):
                own = columns == column
                total[pairs[own]] = blocks[own] @ total[pairs[own]]
                total[lone[lone[:, 0] == column, 1]] *= beside[lone[:, 0] == column, None]
            return total

        def powers(port):
            on = lit is None or port in lit
            light = on * entering[port] * leaving * abs(matrix(self.drive)[:, port]) ** 2
            laser = rng.normal(1, 0.05)
            if photons:
                return rng.poisson(photons * (laser * light / 0.85**2 + currents))
            return 2e-3 * (light * laser * rng.normal(1, noise, n) + currents)

        def drift(spread, shared=0.0):
            """Move every offset, and return by how much."""
            offsets[:] += (step := shared + spread * rng.normal(size=count))
            return step

        def table():
            """What the lab would know from a fringe of each heater, were it exact."""
            turns, bend = strengths * (1 + kappa) / (2 * np.pi), kappa / (1 + kappa)
            return {"limit": limit, "offsets": offsets.copy(), "turns": turns, "bend": bend}

        self.matrix, self.drift, self.table = matrix, drift, table
        self.strengths, self.leaving, self.spill = strengths, leaving, spill
        self.reflectivity, self._powers, self._limit = stay**2, powers, limit
        self.drive, self.readings = np.zeros(count), 0

    def set_drive(self, drive):
        assert type(drive) is np.ndarray
        assert drive.shape == self.drive.shape
        assert ((drive >= 0) & (drive <= self._limit)).all(), "a heater has burnt out"
        self.drive = drive.copy()

    def measure_power(self, port):
        assert type(port) is int
        self.readings += 1
        return self._powers(port)


def log_at(chip, drives, ports):
    """The drives, ports and powers of a lab that took its own readings."""
    powers = []
    for drive, port in zip(drives, np.asarray(ports).tolist(), strict=True):
        chip.set_drive(drive)
        powers.append(chip.measure_power(port))
    return np.array(drives), np.array(ports), np.array(powers)


def random_log(chip, count, n, limit=15.0, seed=0):
    rng = np.random.default_rng(seed)
    drives, ports = limit * np.sqrt(rng.random((count, len(chip.drive)))), rng.integers(0, n, count)
    return log_at(chip, drives, ports)


def fidelity(actual, target):
    return (abs(actual) * abs(target)).sum() / np.linalg.norm(actual) / np.linalg.norm(target)


def port_error(actual, target):
    """The matrix error at the target's norm, with the best phase on each input and output."""
    actual = np.asarray(actual) * np.linalg.norm(target) / np.linalg.norm(actual)
    overlap = np.asarray(target) * actual.conj()
    columns = np.exp(1j * np.angle(np.linalg.svd(overlap)[2][0]))
    for _ in range(100):
        rows = np.exp(1j * np.angle(overlap @ columns.conj()))
        columns = np.exp(1j * np.angle(rows.conj() @ overlap))
    return np.linalg.norm(rows[:, None] * actual * columns - target) / min(actual.shape) ** 0.5


def twin_error(twin, chip, ports=None):
    """The RMS error of a twin's matrix against the chip's own, at a few random drives."""
    ports = list(twin.ports if ports is None else ports)
    drives = twin.limit * np.sqrt(np.random.default_rng(9).random((6, len(chip.drive))))
    pairs = ((chip.matrix(drive)[:, ports], twin.matrix(drive)[:, ports]) for drive in drives)
    return np.sqrt(np.mean([port_error(true, np.array(model)) ** 2 for true, model in pairs]))
