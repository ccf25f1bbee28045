"""`jaxmesh configure` with the options of `solve`."""

import json

import forked
import numpy as np
import pytest
from reference import haar, matrix, random_errors, random_phases

import jaxmesh as jm

MESH = jm.clements(5)


def test_a_gate_on_the_best_ports_of_a_saved_chip():
    errors, start = random_errors(MESH, splitter=0.02, phase=2), random_phases(MESH)
    errors["output_loss"] = np.array([0.5, 0.1, 0.5, 0.1, 0.0])
    jm.save("chip.npz", MESH, jm.Chip(**errors))
    jm.save("start.csv", MESH, start)
    np.save("gate.npy", 3 * haar(2))
    ports = "--on-inputs 2,1 --on-outputs 0,1,2,3 --relabel outputs"
    options = "--rescale --up-to output_phases --init start.csv --frozen 21,23 --steps 5000"
    status, out, err = forked.run(
        f"jaxmesh configure gate.npy --chip chip.npz {ports} {options} --out p.csv --json"
    )
    assert status == 0, err
    report, phases = json.loads(out), jm.load("p.csv").phases
    assert (report["on_inputs"], sorted(report["on_outputs"])) == ([2, 1], [1, 3])
    block = matrix(MESH, phases, **errors)[np.ix_(report["on_outputs"], [2, 1])]
    np.testing.assert_allclose(
        abs(block @ haar(2).conj().T) ** 2, np.exp(-0.1) * np.eye(2), 1e-2, 1e-9
    )
    assert 9 * report["transmission"] == pytest.approx(np.linalg.norm(block) ** 2 / 2)
    np.testing.assert_allclose(phases.screen[1::2], start.screen[1::2] % (2 * np.pi))
    assert report["method"] == "solve" and report["error_after"] < 1e-9


def test_a_file_holds_the_ports_and_lets_a_run_go_on():
    np.save("u.npy", haar(4))
    command = "jaxmesh configure u.npy --reflectivity 0.7 --json"
    first = json.loads(forked.run(f"{command} --relabel outputs --out p.csv")[1])
    again = json.loads(forked.run(f"{command} --init p.csv --steps 1")[1])
    assert first["on_outputs"] == again["on_outputs"] == jm.load("p.csv").outputs.tolist()
    assert first["on_outputs"] != [0, 1, 2, 3]
    assert again["error_after"] <= first["error_after"] + 1e-12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "pass --embed, or for some columns or rows, --method solve"),
        ("--rescale --method nulling", "--rescale is an option of solve"),
        ("--on-inputs 0,1 --on-outputs 0,1,2", "pass --n"),
        ("--method solve", "list 2 ports as --on-inputs, or let --relabel both choose"),
        ("--on-inputs 0,0", "must not repeat a port"),
        ("--on-inputs 0,1 --frozen 9", "--frozen must be from 0 to 8, got 9"),
    ],
)
def test_refusals(options, message):
    np.save("u.npy", haar(3)[:, :2])
    status, _, err = forked.run(f"jaxmesh configure u.npy {options}")
    assert status == 2 and message in err
