"""Beyond the paper: learn simulated chips from their powers alone, and then program them.

The chips are those of `tests/lab.py`: plain NumPy, with crosstalk of another law and on another
floor plan than the library assumes.
"""

import sys
import time
import warnings
from pathlib import Path

import common
import jax
import numpy as np

import jaxmesh as jm

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from lab import LabChip, fidelity, port_error, twin_error

options = common.start(__doc__)
twelve = jm.clements(12)
cases = [
    ("n = 12", twelve, 10, {}),
    ("n = 20", jm.clements(20), 1, {}),
    ("n = 11", jm.clements(11), 1, {}),
    ("Reck", jm.reck(12), 1, {}),
    ("2.5 turns", twelve, 1, {"turns": 2.5}),
    ("0.8 turns", twelve, 1, {"turns": 0.8}),
    ("amperes", twelve, 1, {"limit": 0.024}),
    ("ideal couplers", twelve, 1, {"reflectivity": (0.5, 0)}),
    ("every other input", twelve, 1, {"lit": range(0, 12, 2)}),
    ("folded floor plan", twelve, 1, {"floorplan": "folded"}),
    ("121 heaters", twelve, 1, {"absent": range(66, 77), "limit": np.linspace(12, 17, 132)}),
    ("dark current", twelve, 1, {"dark": 0.003}),
    ("0.2 dB an MZI", twelve, 1, {"loss_db": 0.2}),
    ("the same, Reck", jm.reck(12), 1, {"loss_db": 0.2}),
    ("1,000 photons", twelve, 1, {"photons": 1000, "dark": 0.002}),
    (
        "mirrored, lower arms",
        jm.layout(12, 10 - twelve.modes, theta_on="lower", phi_on="lower"),
        1,
        {},
    ),
    ("14 columns", jm.clements(12, depth=14), 1, {}),
    ("18 columns", jm.clements(12, depth=18), 1, {}),
    ("6 columns", jm.clements(12, depth=6), 1, {}),
    ("symmetric", jm.clements(12, cell="symmetric"), 1, {}),
    ("3-MZI", jm.clements(12, screen="output", cell="3mzi"), 1, {}),
    ("MZI+X", jm.clements(12, screen="output", cell="mzi+x"), 1, {}),
    ("two dead heaters", twelve, 1, {"dead": [20, 100]}),
]


def trial(mesh, seed, absent=(), **traits):
    chip, start = LabChip(mesh, seed, **{"dead": absent} | traits), time.perf_counter()
    told = {"limit": traits.get("limit", 15.0), "ports": traits.get("lit"), "absent": absent}
    twin = jm.Twin.learn(mesh, chip, **told, key=jax.random.key(seed), progress=False)
    seconds = time.perf_counter() - start
    targets = [jm.haar_unitary(key, mesh.n) for key in jax.random.split(jax.random.key(9), 10)]
    if mesh.depth < mesh.n:  # it gets matrices that it can make
        targets = map(chip.matrix, np.random.default_rng(9).uniform(0, 15, (10, len(chip.drive))))
    pairs = [(chip.matrix(twin.program(target)), np.array(target)) for target in targets]
    error = np.sqrt(np.mean([port_error(*pair) ** 2 for pair in pairs]))
    misses = 1 - np.mean([fidelity(*pair) for pair in pairs]), error, twin_error(twin, chip)
    return twin, (chip.readings, seconds, *misses)


warnings.filterwarnings("ignore", ".*(out of reach|have no effect)")
print("The worst simulated chip of each row:")
print("chip                 readings  seconds  fidelity   error  twin's  faulty")
for name, mesh, chips, traits in [("n = 4", jm.clements(4), 1, {})] if options.quick else cases:
    twins, figures = zip(*(trial(mesh, seed, **traits) for seed in range(chips)), strict=True)
    readings, seconds, infidelity, error, own = np.max(figures, axis=0)
    row = f"{name:20} {readings:8.0f} {seconds:8.0f} {1 - infidelity:9.3%} {error:7.4f} {own:7.4f}"
    print(row, "", *twins[-1].faulty, flush=True)

left, middle, right = common.panels(3)
jm.plot.predictions(twins[-1], ax=left)
left.set_title(left.get_title().capitalize())
jm.plot.crosstalk(twins[-1], ax=middle).set_title("Crosstalk (grey: unseen)")
jm.plot.findings(twins[-1], ax=right).set_title("Heaters (crosses: dead)")
common.save(options, "twin")
