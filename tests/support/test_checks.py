"""Bad input gets one line that names the cause."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from reference import NumpyChip, haar, random_phases

import jaxmesh as jm
import onn

MESH, KEY = jm.clements(3), jax.random.key(0)
PHASES, U = random_phases(MESH), haar(3)

CASES = {
    "target must be square": lambda: jm.decompose(MESH, np.ones((3, 4))),
    r"must be a matrix, got shape \(3,\)": lambda: jm.decompose(MESH, np.ones(3)),
    r"finite, got nan at \[0, 0\]": lambda: jm.decompose(MESH, np.full((3, 3), np.nan)),
    "is 1 away .* nearest_unitary.* embed": lambda: jm.decompose(MESH, 2 * U),
    "is 0.0011 away": lambda: jm.configure(MESH, 1.0011 * U, jm.Chip()),
    "is inf away": lambda: jm.decompose(MESH, 1e200 * U),
    r"shape \(3, 3\) for clements\(3": lambda: jm.decompose(MESH, haar(4)),
    "must hold numbers": lambda: jm.decompose(MESH, "eye"),
    "unequal length": lambda: jm.decompose(MESH, [[1], [0, 1]]),
    "at most 4096 rows": lambda: jm.nearest_unitary(np.broadcast_to(0.0, (10**6, 10**6))),
    "from 1 to 4096, got 4097": lambda: jm.clements(4097),
    "from 1 to 4096, got 1000000000": lambda: jm.haar_unitary(KEY, 10**9),
    "from 1 to 4096, got 5000": lambda: jm.sweep([4, 5000]),
    "from 1 to 4096, got 0": lambda: jm.reck(0),
    "from 1 to 4096, got 4.0": lambda: jm.reck(4.0),
    "screen of a Reck mesh": lambda: jm.reck(4, screen="diagonal"),
    "mesh must be of type Mesh": lambda: jm.transfer_matrix(3, PHASES),
    r"phases.theta must have shape \(6,\)": lambda: jm.transfer_matrix(jm.clements(4), PHASES),
    "phases.phi must hold real": lambda: jm.transfer_matrix(MESH, PHASES._replace(phi=U[0])),
    r"fields must have shape \(\.\.\., 3\)": lambda: jm.propagate(MESH, PHASES, np.ones((3, 2))),
    r"chip.alpha .* \(3,\).* got \(4,\)": lambda: jm.transfer_matrix(
        MESH, PHASES, jm.Chip(np.ones(4))
    ),
    r"chip.loss .* \(3, 4\)": lambda: jm.transfer_matrix(MESH, PHASES, jm.Chip(loss=np.ones(3))),
    "got an ErrorModel": lambda: jm.configure(MESH, U, jm.ErrorModel(0.1)),
    "or a Device": lambda: jm.configure(MESH, U, "chip"),
    "splitter must not be negative": lambda: jm.ErrorModel(splitter=-0.01),
    "loss must not be negative": lambda: jm.sweep(4, loss=[0.1, -0.1]),
    "phase must be a single number": lambda: jm.ErrorModel(phase=[0.1, 0.2]),
    "detector_noise must not be negative": lambda: jm.Chip(detector_noise=-1),
    "beta must be finite": lambda: jm.Chip(beta=np.inf),
    "dac_bits must be an integer": lambda: jm.Chip(dac_bits=0),
    "method must be one of .*'nulling'.* got 'nuling'": lambda: jm.configure(
        MESH, U, jm.Chip(), "nuling"
    ),
    "an instance of methods.Method": lambda: jm.configure(MESH, U, jm.Chip(), jm.methods.LBFGS),
    "init must be one of": lambda: jm.methods.LBFGS(init="random"),
    "because the chip has detector_noise": lambda: jm.configure(
        MESH, U, jm.Chip(detector_noise=0.1)
    ),
    "because the chip has dac_noise": lambda: jm.configure(
        MESH, U, jm.Chip(dac_noise=0.1), "uncorrected"
    ),
    "key must be one JAX key": lambda: jm.haar_unitary(0, 3),
    "apply to a Device": lambda: jm.configure(MESH, U, jm.Chip(), repeats=2),
    "cannot be driven under jit": lambda: jax.jit(lambda u: jm.configure(MESH, u, NumpyChip(MESH)))(
        U
    ),
    "matrices of one shape": lambda: jm.matrix_error(U, haar(4)),
    "unknown argument 'sigma'": lambda: jm.sweep(4, sigma=0.1),
    "must not repeat": lambda: jm.sweep([4, 4]),
    "at least one value": lambda: jm.sweep(4, splitter=[]),
    "draws must be": lambda: jm.sweep(4, draws=0),
    "seed must be": lambda: jm.sweep(4, seed=-1),
    "use sweep": lambda: jm.compare(4, splitter=[0.1, 0.2]),
    "splitter must not be negative, got -0.1": lambda: jm.theory.corrected_error(4, [0.1, -0.1]),
}


@pytest.mark.parametrize("message", CASES)
def test_message(message):
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        CASES[message]()
    assert "\n" not in str(caught.value)


def test_the_tolerance_admits_what_is_within_it():
    assert jm.configure(MESH, 1.0009 * U, jm.Chip()).error == pytest.approx(9e-4)


def test_importing_changes_no_setting_and_float32_works():
    code = """
import jax
before = dict(jax.config.values)
import jaxmesh as jm, onn
[getattr(package, name) for package in (jm, onn) for name in package.__all__]
assert all(jax.config.values[name] == value for name, value in before.items())
data = jm.sweep(8, methods=["nulling", "tracked"], splitter=1e-3, draws=3, progress=False)
assert data.error.dtype == "float32" and data.error.max() < 1e-5
assert jm.sweep(3, draws=1, precision="float64").error.max() < 1e-14
assert not jax.config.jax_enable_x64
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_objects_print_briefly():
    mesh = jm.clements(20)
    chip = jm.ErrorModel(splitter=0.1).sample(KEY, mesh)
    result = jm.configure(mesh, haar(20), chip, "tracked")
    assert repr(result.phases) == "Phases(theta=float64[190], phi=float64[190], screen=float64[20])"
    assert repr(result).startswith(f"Result(error={result.error:.3g}, measurements=780, ")
    assert repr(jm.ErrorModel(0.02, dac_bits=8)) == "ErrorModel(splitter=0.02, dac_bits=8)"


MASKED = np.ma.masked_equal(np.eye(2), 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: jm.decompose(jm.clements(2), MASKED),
        lambda: jm.matrix_error(list(MASKED), np.eye(2)),
        lambda: jm.Chip(output_phase=MASKED[0]),
        lambda: jm.save("p.csv", jm.clements(2), jm.Phases([0.0], [0.0], MASKED[0])),
        lambda: jm.plot.matrices(np.eye(2), MASKED),
        lambda: jm.sweep(2, splitter=MASKED[0]),
        lambda: jm.sweep(targets=MASKED, splitter=0.1),
        lambda: onn.Data((MASKED, [0, 1])),
        lambda: onn.Data((np.eye(2), MASKED[0])),
    ],
)
def test_masked_entries_are_refused(call):
    with pytest.raises(ValueError, match="has masked entries"):
        call()


def test_a_mask_that_hides_nothing_is_harmless():
    assert jm.matrix_error(np.ma.masked_invalid(np.eye(2)), np.eye(2)) == 0
