"""Beyond the paper: a twin follows a simulated chip that drifts, and completes a lab's own table.

The chips are those of `twin.py`. An error here is that of the twin's matrix against the chip's, up
to the ports' phases, at random drives.
"""

import sys
import time
from pathlib import Path

import common
import jax
import numpy as np

import jaxmesh as jm

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from lab import LabChip, log_at, port_error, twin_error

options = common.start(__doc__)
sizes, steps, days = ([4], 2, 5) if options.quick else ([12, 20], 10, 100)
keys = map(jax.random.key, range(10**6))
quietly, random = {"progress": False}, np.random.default_rng(0)


def by_relearn(twin, chip):
    return lambda: twin.relearn(chip, key=next(keys), **quietly)


def by_refit(twin, chip):
    """Every input of four of the lab's targets, at the drives that its first twin gave them."""
    n, drives = twin.mesh.n, random.choice(experiments, 4, replace=False)
    log = log_at(chip, np.repeat(drives, n, axis=0), np.arange(4 * n) % n)
    return lambda: twin.refit(*log, **quietly)


print(f"Simulated chips. The worst error of {steps} updates, and their median time:")
print(" n  drift  update   readings  before   after  seconds")
learnt = {}
for n in sizes:
    chip = LabChip(mesh := jm.clements(n))
    learnt[n] = jm.Twin.learn(mesh, chip, limit=15, key=next(keys), **quietly)
    print(f"{n:2} {0:6}  learn   {chip.readings:9} {'':7} {twin_error(learnt[n], chip):7.4f}")
    experiments = [learnt[n].program(jm.haar_unitary(next(keys), n)) for _ in range(8)]
    for spread in (0.05, 0.2, 0.3):
        for name, prepare in ("relearn", by_relearn), ("refit", by_refit):
            twin, chip, rows = learnt[n], LabChip(mesh), []
            for _ in range(steps):
                chip.drift(spread)
                before, update = twin_error(twin, chip), prepare(twin, chip)
                start, twin = time.perf_counter(), update()
                seconds = time.perf_counter() - start
                rows.append((len(twin.log.ports), before, twin_error(twin, chip), seconds))
            (readings, before, after, _), seconds = np.max(rows, 0), np.median(rows, 0)[3]
            row = f"{readings:9.0f} {before:7.3f} {after:7.4f} {seconds:8.2f}"
            print(f"{n:2} {spread:6}  {name:7} {row}", flush=True)

n = sizes[0]
mesh = jm.clements(n)
targets = [np.array(jm.haar_unitary(next(keys), n)) for _ in range(4)]
print(f"\nFrom a table with no couplers or crosstalk, n = {n}, on {steps // 2} chips:")
print("start                    readings  twin's error  targets' error")
starts = {
    "table alone": lambda table, chip: table,
    "table, and relearn": lambda table, chip: by_relearn(table, chip)(),
    "the same, 20n readings": lambda table, chip: table.relearn(
        chip, key=next(keys), readings=20 * n, **quietly
    ),
    "the same, 72n readings": lambda table, chip: table.relearn(
        chip, key=next(keys), readings=72 * n, **quietly
    ),
    "learn": lambda _, chip: jm.Twin.learn(mesh, chip, limit=15, key=next(keys), **quietly),
}
for name, start in starts.items():
    rows = []
    for seed in range(steps // 2):
        table = (chip := LabChip(mesh, seed)).table()
        table["turns"] *= random.normal(1, 0.004, len(chip.drive))
        chip.drift(0.05)
        twin = start(jm.Twin.from_heaters(mesh, **table), chip)
        misses = [port_error(chip.matrix(twin.program(each)), each) for each in targets]
        rows.append((chip.readings, twin_error(twin, chip), np.sqrt(np.mean(np.square(misses)))))
    counts, (_, own, reached) = np.array(rows)[:, 0], np.sqrt(np.mean(np.square(rows), axis=0))
    print(
        f"{name:22} {counts.min():5.0f}-{counts.max():<5.0f} {own:12.4f} {reached:15.4f}",
        flush=True,
    )

first = twin = learnt[n]
chip, errors = LabChip(mesh), []
for _ in range(days):
    chip.drift(0.02, shared=random.normal(0, 0.02))
    yesterday, twin = twin, by_relearn(twin, chip)()
    errors.append([twin_error(each, chip) for each in (first, yesterday, twin)])
print(f"\nThe worst error over {days} updates in a row: {np.max(errors, axis=0)[2]:.4f}")

left, right = common.panels(2)
labels = "never updated", "before each update", "after it"
for label, colour, curve in zip(labels, ("0.2", "0.6", "C0"), np.transpose(errors), strict=True):
    left.semilogy(np.arange(1, days + 1), curve, label=label, color=colour)
left.set(xlabel="steps of 0.02 rad", ylabel="twin's error", title=f"Simulated chip, n = {n}")
left.legend(frameon=False, loc="center right", bbox_to_anchor=(1, 0.29))
jm.plot.drift(twin, ax=right).set_title("The drift that was found")
common.save(options, "drift")
