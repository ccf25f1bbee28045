import csv
import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from reference import LAYOUTS, random_errors, random_phases

import jaxmesh as jm
from jaxmesh._model.layouts import customised

MESH = jm.clements(3)
PHASES = random_phases(MESH)


def same(a, b):
    assert jax.tree.structure(a) == jax.tree.structure(b)
    jax.tree.map(lambda x, y: np.testing.assert_array_equal(x, y, strict=True), a, b)


@pytest.mark.parametrize(("kind", "screen"), LAYOUTS)
@pytest.mark.parametrize("n", [1, 4])
def test_round_trips_are_exact(kind, screen, n):
    mesh = jm.Mesh(kind, n, screen)
    phases = random_phases(mesh)
    chip = jm.Chip(**random_errors(mesh, splitter=0.1, loss=0.1, dac_bits=9, detector_noise=0.01))
    for path, contents in (
        ("a.csv", (phases, None)),
        ("a.npz", (phases, chip)),
        ("a", (None, jm.Chip())),
    ):
        jm.save(path, mesh, *contents)
        same(jm.load(path), jm.Saved(mesh, *contents))


def test_any_csv_reader_takes_the_table():
    jm.save("p.csv", MESH, PHASES._replace(screen=np.array([-1e-17, 7, 1])))
    rows = list(csv.DictReader(Path("p.csv").read_text().splitlines()))
    assert [(row["column"], row["mode"]) for row in rows[:3]] == [
        ("0", "0"),
        ("1", "1"),
        ("2", "0"),
    ]
    assert [float(row["phi"]) for row in rows[:3]] == PHASES.phi.tolist()
    assert [float(row["screen"]) for row in rows[3:]] == [0, 7 - 2 * np.pi, 1]


def test_the_table_survives_a_spreadsheet():
    jm.save("p.csv", MESH, PHASES)
    table = pd.read_csv("p.csv", dtype=str).iloc[::-1, ::-1].rename(columns=str.title)
    table = table.replace(r"\.", ",", regex=True)
    table.to_csv("P.CSV", sep=";", encoding="utf-16", lineterminator="\r\n")
    same(jm.load("P.CSV").phases, PHASES)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: lines[:-1], "no row for the screen on mode 2"),
        (lambda lines: lines[:2] + lines[3:], r"no row for MZI 1 \(column 1"),
        (lambda lines: [*lines, lines[1]], "line 8: this MZI is repeated"),
        (lambda lines: [*lines[:-1], lines[-1][:9]], "line 7"),
        (lambda lines: [lines[0], "0,0,90,0,,clements,3,output,1", *lines[2:]], "radians"),
        (lambda lines: [lines[0], *(line[:-1] + "5" for line in lines[1:])], "upgrade"),
        (lambda lines: lines[1:], "not a table of phases"),
    ],
)
def test_a_damaged_table(edit, message):
    jm.save("p.csv", MESH, PHASES)
    Path("p.csv").write_text("\n".join(edit(Path("p.csv").read_text().splitlines())))
    with pytest.raises(ValueError, match=message):
        jm.load("p.csv")


def test_a_damaged_or_newer_archive():
    jm.save("a.npz", MESH, PHASES)
    arrays = dict(np.load("a.npz"))
    newer = json.dumps(json.loads(str(arrays["header"])) | {"version": 6})
    for change, message in (
        ({"header": newer}, "upgrade"),
        ({"phases.phi": [1.0]}, "damaged"),
        ({"header": 1}, "not a mesh"),
    ):
        np.savez("b.npz", **arrays | change)
        with pytest.raises(ValueError, match=message):
            jm.load("b.npz")


def test_a_failed_write_leaves_the_old_file(monkeypatch):
    jm.save("a.npz", MESH, PHASES)

    def disk_full(file, **_):
        file.write(b"PK")
        raise OSError("no space left")

    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="no space"):
        jm.save("a.npz", jm.reck(2))
    same(jm.load("a.npz").phases, PHASES)
    assert [path.name for path in Path().iterdir()] == ["a.npz"]


@pytest.mark.parametrize("name", ["p.csv", "p.npz"])
@pytest.mark.parametrize("mesh", [jm.reck(4), jm.clements(4, depth=5)], ids=repr)
def test_a_result_keeps_its_ports(name, mesh):
    target = np.array([[0.6, 0.8j], [0.8j, 0.6], [0, 0]])
    jm.save(name, mesh, jm.solve(mesh, target, inputs=[3, 1], outputs=[2, 0, 3]))
    if name == "p.csv":
        pd.read_csv(name)[::-1].to_csv(name, sep=";", decimal=",", index=False)
    jm.save("again.npz", mesh, jm.load(name))
    mesh, phases, chip = saved = jm.load("again.npz")
    made = jm.transfer_matrix(mesh, phases, chip)[np.ix_(saved.outputs, saved.inputs)]
    np.testing.assert_allclose(made, target, atol=1e-7)
    assert repr(saved).endswith("inputs=[3, 1], outputs=[2, 0, 3])")
    jm.save(name, mesh, phases)
    assert jm.load(name).inputs is None


@pytest.mark.parametrize("name", ["=1+1", "-V1", "007", "'a", 'a,"b"', "a;b", "\u03c6\u2013\uff11"])
def test_a_name_is_text_to_a_spreadsheet_and_comes_back(name):
    mesh = customised(jm.clements(2), names=[name, "phi", None, None])
    jm.save("p.csv", mesh, jm.Phases([1.0], [2.0], [0.0, 0.0]))
    assert jm.load("p.csv").mesh.names[0] == name
    cell = pd.read_csv("p.csv", dtype=str).name[0]
    assert cell == (name if name[0].isalpha() else f"'{name}")
