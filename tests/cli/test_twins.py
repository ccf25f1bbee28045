"""A lab's week, by the commands."""

import json
from pathlib import Path

import forked
import numpy as np
import pandas as pd
from lab import LabChip, fidelity, port_error, random_log, twin_error
from reference import haar

import jaxmesh as jm


def write_log(name, chip, count, n, limit=15.0):
    drives, ports, powers = random_log(chip, count, n, limit)
    parts = pd.DataFrame(drives).add_prefix("drive_"), pd.DataFrame(powers).add_prefix("power_")
    pd.concat(parts, axis=1).assign(port=ports).to_csv(name, index=False)


def report(command):
    status, out, err = forked.run(f"jaxmesh {command} --json")
    assert status == 0, err
    return json.loads(out)


def refused(*cases):
    for command, message in cases:
        status, _, err = forked.run(f"jaxmesh {command}")
        assert (status, message in err, err.count("\n")) == (2, True, 1), err


def test_from_a_log_to_a_table_of_drives_and_through_a_drift():
    write_log("log.csv", chip := LabChip(jm.clements(3)), 200, 3)
    assert report("fit log.csv --limit 15 --plot fit.png")["faulty"] == []
    np.save("u.npy", haar(3))
    status, out, err = forked.run("jaxmesh configure u.npy --twin log.twin.npz")
    Path("drives.csv").write_text(out)
    assert (status, "predicted error" in err, Path("fit.png").exists()) == (0, True, True)
    assert fidelity(chip.matrix(jm.load("drives.csv")), haar(3)) > 0.9995

    step = chip.drift(0.2)
    write_log("day.csv", chip, 12, 3)
    found = report("fit day.csv --start log.twin.npz --plot drift.png")
    assert (0.5 < found["drift"] / step.std() < 1.5, Path("drift.png").exists()) == (True, True)
    assert twin_error(jm.Twin.load("day.twin.npz"), chip) < 0.01
    chip.strengths[1] = 0
    write_log("dead.csv", chip, 24, 3)
    refused(
        (
            "fit dead.csv --start day.twin.npz",
            "has died. Check the contact. To go on without it, pass --absent 1",
        ),
        ("fit log.csv", "Missing option '--limit'"),
        ("fit log.csv --limit 15", "log.twin.npz exists"),
        ("fit log.csv --limit 10 --overwrite", "log.csv: reading 1"),
        ("fit log.csv --limit 15 --depth 5 --overwrite", "drives must have shape (200, 10)"),
        ("fit dead.csv --start day.twin.npz --limit 15", "drop --limit"),
        ("fit dead.csv --start day.twin.npz --mesh reck", "drop --mesh"),
        ("configure u.npy --twin log.twin.npz --splitter 0.1", "drop --splitter"),
    )
    assert report("fit dead.csv --start day.twin.npz --absent 1")["absent"] == [1]


def test_from_a_table_of_heaters():
    mesh, limit = jm.clements(3, cell="symmetric"), np.arange(9.0, 16)
    chip = LabChip(mesh, limit=limit, crosstalk=0, dead=[6])
    pd.DataFrame(chip.table()).to_csv("heaters.csv", index_label="heater")
    jm.save("chip.npz", mesh, jm.Chip.from_datasheet(chip.reflectivity))
    np.save("gate.npy", haar(2))
    options = "--rescale --relabel both --out drives.csv"
    found = report(f"configure gate.npy --twin heaters.csv --chip chip.npz {options}")
    drive = jm.load("drives.csv")
    assert (drive.inputs.tolist(), type(drive / 2)) == (found["on_inputs"], np.ndarray)
    block = chip.matrix(drive)[np.ix_(drive.outputs, drive.inputs)]
    assert max(port_error(block, haar(2)), found["predicted_error"]) < 1e-4
    assert pd.read_csv("drives.csv").limit.tolist() == limit.tolist()

    write_log("log.csv", chip, 200, 3, limit)
    for way in ("--start heaters.csv", "--limit heaters.csv --absent 6"):
        found = report(f"fit log.csv --cell symmetric --overwrite {way}")
        assert (found["absent"], found["faulty"], found["limit"]) == ([6], [], limit.tolist())
        assert twin_error(jm.Twin.load("log.twin.npz"), chip) < 0.005
    refused(("configure gate.npy --twin heaters.csv", "has 7 rows below its header"))
