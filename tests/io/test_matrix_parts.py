"""Real and imaginary parts that are stored apart."""

import warnings
from pathlib import Path

import forked
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from reference import error, haar, matrix

import jaxmesh as jm

U = haar(3)
PAIRED = np.ascontiguousarray(U).view(float)
COUPLER = "0.6 0 0 0.8\n0 0.8 0.6 0\n"


def test_two_arrays_of_one_file():
    np.savez("p.npz", re=U.real, im=U.imag)
    assert_array_equal(jm.load_matrix("p.npz", name="re", imag_name="im"), U)
    assert_array_equal(jm.load_matrix("p.npz", "p.npz", name="re", imag_name="im"), U)
    with pytest.raises(ValueError, match=r"several matrices.*imag_name \(--imag-name\)"):
        jm.load_matrix("p.npz")
    with pytest.raises(ValueError, match=r"no array 'i': pass imag_name \(--imag-name\) as one of"):
        jm.load_matrix("p.npz", name="re", imag_name="i")


def test_a_name_serves_whichever_files_have_names():
    for file, part in (("re", U.real), ("im", U.imag)):
        np.savez(file, u=part, other=np.eye(3))
        np.savetxt(f"{file}.txt", part)
    for files in (("re.npz", "im.npz"), ("re.npz", "im.txt"), ("re.txt", "im.npz")):
        assert_array_equal(jm.load_matrix(*files, name="u"), U)
    with pytest.raises(ValueError, match=r"re.txt has no named arrays: drop name"):
        jm.load_matrix("re.txt", "im.txt", name="u")
    with pytest.raises(ValueError, match=r"im.txt has no named arrays: drop imag_name"):
        jm.load_matrix("re.txt", "im.txt", imag_name="u")


def test_parts_in_stacks():
    np.savez("p.npz", re=[U.imag, U.real], im=[U.real, U.imag])
    assert_array_equal(jm.load_matrix("p.npz", name="re", imag_name="im", index=1), U)
    assert_array_equal(jm.load_matrix("p.npz", name="im", index=0, imag_index=1), U)
    with pytest.raises(ValueError, match=r"stack of 2.*imag_index \(--imag-index\)"):
        jm.load_matrix("p.npz", name="im")


@pytest.mark.parametrize(
    ("path", "options"),
    [
        ("p.npz", {"imag": "p.npz", "name": "re"}),
        ("p.npz", {"name": "re", "imag_name": "re"}),
        ("p.npz", {"imag": "folder/../p.npz", "name": "re"}),
        ("p.npz", {"imag": "soft.npz", "name": "re"}),
        ("p.npz", {"imag": "hard.npz", "name": "re"}),
        ("p.npz", {"imag": "p.npz", "name": "stack", "index": 1}),
        ("p.npz", {"name": "stack", "index": 1, "imag_index": 1}),
        ("lone.npz", {"imag_name": "u"}),
        ("lone.npz", {"imag_index": 0}),
        ("re.txt", {"imag": "re.txt"}),
    ],
)
def test_one_array_is_never_both_parts(path, options):
    np.savez("p.npz", re=U.real, im=U.imag, stack=[U.real, U.imag])
    np.savez("lone.npz", u=[U.real])
    np.savetxt("re.txt", U.real)
    Path("folder").mkdir()
    Path("soft.npz").symlink_to("p.npz")
    Path("hard.npz").hardlink_to("p.npz")
    with pytest.raises(ValueError, match=f"same array of {path}"):
        jm.load_matrix(path, **options)


@pytest.mark.parametrize(
    ("array", "index"),
    [
        (PAIRED, None),
        (PAIRED.reshape(3, 3, 2), None),
        (np.stack([0 * PAIRED, PAIRED]), 1),
        (np.stack([0 * PAIRED, PAIRED]).reshape(2, 3, 3, 2), 1),
    ],
)
def test_interleaved_arrays(array, index):
    np.save("u.npy", array)
    assert_array_equal(jm.load_matrix("u.npy", index=index, interleaved=True), U)


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("target", [U, U / 2, np.array([[0, 1], [1j, 0]])])
def test_interleaved_columns_that_pandas_numbered(target, header, index):
    pd.DataFrame(np.ascontiguousarray(target).view(float)).to_csv(
        "u.csv", header=header, index=index
    )
    assert_array_equal(jm.load_matrix("u.csv", interleaved=True), target)


@pytest.mark.parametrize(
    "text",
    [
        "re_0,im_0,re_1,im_1\n9,2,3,4\n5,6,7,8",
        "port,Re(a),Im(a),Re(b),Im(b)\nx,9,2,3,4\ny,5,6,7,8",
        "Re[0],Im[0],Re[1],Im[1]\n9,2,3,4\n5,6,7,8",
        "aImag,aReal,bImag,bReal\n2,9,4,3\n6,5,8,7",
        "real 0,real 1,imag 0,imag 1\n9,3,2,4\n5,7,6,8",
    ],
)
def test_a_header_says_which_part_a_column_is(text):
    Path("u.csv").write_text(text)
    with pytest.raises(ValueError, match=r"line 1 names real and imaginary .*--interleaved"):
        jm.load_matrix("u.csv")
    expected = [[9 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]
    assert jm.load_matrix("u.csv", interleaved=True).tolist() == expected


def test_parts_whose_numbers_do_not_match_get_a_warning():
    Path("u.csv").write_text("re 0,re 1,im 1,im 0\n9,3,2,4")
    with pytest.warns(UserWarning, match="imaginary columns are labelled out of order"):
        jm.load_matrix("u.csv", interleaved=True)


def test_a_header_may_mark_one_part_only():
    Path("u.csv").write_text("a,b,a_im,b_im\n1,3,2,4")
    assert jm.load_matrix("u.csv", interleaved=True).tolist() == [[1 + 2j, 3 + 4j]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("5,2,3\n4,5,6", {}, "even number of columns"),
        ("1j,2\n3,4", {}, "must hold real numbers"),
        ("f,power,re,im\n5,2,3,4", {}, "1 real and 1 imaginary columns of 4"),
        (COUPLER, {"imag": "u.csv"}, "both parts from one array"),
    ],
)
def test_what_cannot_be_paired(text, options, message):
    Path("u.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        jm.load_matrix("u.csv", interleaved=True, **options)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (PAIRED.round(2), "columns make a unitary.*interleaved=True"),
        (PAIRED.T, "rows make a unitary.*--imag"),
        (np.hstack([U.real, U.imag]), "left and right halves.*--imag"),
        (np.vstack([U.real, U.imag]), "top and bottom halves.*--imag"),
    ],
)
def test_parts_of_a_unitary_get_a_warning(array, message):
    np.savetxt("u.txt", array)
    with pytest.warns(UserWarning, match=message):
        assert_array_equal(jm.load_matrix("u.txt"), array)
    np.savetxt("other.txt", np.abs(array))
    with warnings.catch_warnings(action="error"):
        assert_array_equal(jm.load_matrix("u.txt", interleaved=False), array)
        assert_array_equal(jm.load_matrix("other.txt"), np.abs(array))


def test_the_command_names_interleaved_before_embed():
    Path("u.txt").write_text(COUPLER)
    status, out, err = forked.run("jaxmesh configure u.txt")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.index("u.txt") < err.index("--interleaved") < err.index("--embed")

    status, _, err = forked.run("jaxmesh configure u.txt --interleaved --method local --out p.csv")
    assert (status, err) == (0, "wrote p.csv\n")
    assert error(matrix(*jm.load("p.csv")[:2]), [[0.6, 0.8j], [0.8j, 0.6]]) < 1e-12


def test_the_command_warns_of_embedding_the_parts():
    """The method is unknown, which ends the command before anything is compiled for it."""
    Path("u.txt").write_text(COUPLER)
    warning, _ = forked.run("jaxmesh configure u.txt --embed --method none")[2].splitlines()
    assert warning.startswith("jaxmesh: warning: u.txt")
    assert "(--interleaved)" in warning


def test_other_pairs_of_columns_are_not_taken_for_interleaved_parts():
    np.savetxt("halves.txt", [[0.6, 0, 0, 0.8], [0, 0.6, 0.8, 0]])
    with pytest.warns(UserWarning, match="left and right halves make a unitary"):
        jm.load_matrix("halves.txt", interleaved=True)
    np.savetxt(
        "polar.csv", np.eye(2, 4), delimiter=",", header="mag_0,phase_0,mag_1,phase_1", comments=""
    )
    with pytest.raises(ValueError, match="'mag_0' is a magnitude or a phase"):
        jm.load_matrix("polar.csv", interleaved=True)
