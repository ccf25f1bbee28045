"""The S-matrix of a whole circuit, in formats that do not say that it is one."""

import json
from pathlib import Path

import forked
import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import error, haar, matrix

import jaxmesh as jm

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

U, DARK = haar(3), np.zeros((3, 3))
S = np.block([[DARK, U.T], [U, DARK]])
PORTS = {"inputs": [1, 2, 3], "outputs": [4, 5, 6]}
ADVICE = r"S-matrix of 6 ports.*inputs=\[1, 2, 3\], outputs=\[4, 5, 6\]"


def to_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file["S"] = array


WRITERS = {
    "s.npy": np.save,
    "s.npz": np.savez,
    "s.csv": lambda path, array: np.savetxt(path, array, delimiter=","),
    "s.mat": lambda path, array: scipy.io.savemat(path, {"S": array}),
    "s.json": lambda path, array: Path(path).write_text(json.dumps(array.astype(str).tolist())),
    "s.h5": to_hdf5,
}


@pytest.mark.parametrize("path", WRITERS)
def test_a_block_in_any_format(path):
    WRITERS[path](path, S)
    assert_allclose(jm.load_matrix(path, **PORTS), U)
    assert_allclose(jm.load_matrix(path, outputs=[6, 4]), S[[5, 3]])
    assert_allclose(jm.load_matrix(path, inputs=range(1, 7)), S)
    with pytest.warns(UserWarning, match=ADVICE):
        assert_allclose(jm.load_matrix(path), S)
    with pytest.raises(ValueError, match=r"each port in inputs .* from 1 to 6, got 0"):
        jm.load_matrix(path, inputs=[0, 1, 2])


def test_a_block_of_two_parts():
    np.savez("s.npz", re=S.real, im=S.imag)
    np.save("pairs.npy", np.stack([S.real, S.imag], -1).reshape(6, 12))
    for path, how in [
        ("s.npz", {"name": "re", "imag_name": "im"}),
        ("pairs.npy", {"interleaved": True}),
    ]:
        assert_allclose(jm.load_matrix(path, **how, **PORTS), U)
        with pytest.warns(UserWarning, match=ADVICE):
            jm.load_matrix(path, **how)


@pytest.mark.parametrize(
    ("array", "advice"),
    [
        (0.7 * S + 0.05 * np.eye(6), ADVICE),
        (np.tril(S), ADVICE),
        (S[np.ix_(*[[0, 3, 1, 4, 2, 5]] * 2)], "--inputs 1,3,5 --outputs 2,4,6"),
    ],
    ids=["loss and reflections", "one way", "ports in turn"],
)
def test_other_forms(array, advice):
    np.save("s.npy", array)
    with pytest.warns(UserWarning, match=advice):
        jm.load_matrix("s.npy")


@given(st.integers(1, 8), st.integers(0, 2**16))
def test_targets_get_no_warning(n, seed):
    order = np.random.default_rng(seed).permutation(n)
    for target in (haar(n, seed), np.eye(n)[order], np.eye(n)[::-1], np.fft.fft(np.eye(n))):
        np.save("u.npy", target)
        assert_allclose(jm.load_matrix("u.npy"), target)


def test_the_command():
    np.save("s.npy", S)
    status, _, said = forked.run(
        "jaxmesh configure s.npy --inputs 1,2,3 --outputs 4,5,6 --method uncorrected --out p.csv"
    )
    assert (status, said) == (0, "wrote p.csv\n")
    assert error(matrix(*jm.load("p.csv")[:2]), U) < 1e-12
