"""Cells and structs, in files from SciPy and from MATLAB itself."""

import io
import struct
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal
from reference import shared_data

import jaxmesh as jm

U = np.array([[1 + 2j, 3, 4j], [5, 6 - 1j, 7]])


def cell(*rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for i, j in np.ndindex(array.shape):
        array[i, j] = rows[i][j]
    return array


def structs(*values):
    return np.array([[(value,) for value in values]], [("U", object)])


def by_matlab(name):
    path = Path(scipy.io.matlab.__file__).parent / "tests" / "data" / f"{name}.mat"
    if not path.exists():
        pytest.skip("SciPy was installed without its test data")
    return path


@pytest.fixture(params=["6", "7"])
def save(request):
    return lambda **variables: scipy.io.savemat(
        "m.mat", variables, do_compression=request.param == "7"
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("x.U", {"U": U, "note": "text", "n": 3.0}),
        ("x.a.b", {"a": {"b": U, "none": np.zeros((0, 0))}}),
        ("x.U", {"U": scipy.sparse.csc_array(U)}),
        ("x{1}", cell([U])),
        ("x{2}", cell(["text", U])),
        ("x{2,1}", cell([1.0, 2.0], [U, 4.0])),
        ("x{2}.U{1}", cell([1.0], [{"U": cell([U])}])),
        ("x(2).U", structs(1.0, U)),
    ],
)
def test_the_only_matrix_is_found_and_has_a_path(save, name, value):
    save(x=value, wavelength=1.55)
    assert_array_equal(jm.load_matrix("m.mat"), U)
    assert_array_equal(jm.load_matrix("m.mat", name=name), U)


def test_several_are_listed(save):
    save(c=cell([U.real, np.dstack([U, 2 * U])]), s={"im": U.imag})
    with pytest.raises(ValueError, match=r"one of c\{1\} \(2, 3\), c\{2\} \(2, 3, 2\), s.im \("):
        jm.load_matrix("m.mat")
    with pytest.raises(ValueError, match=r"has no array 's': .*s\.im"):
        jm.load_matrix("m.mat", name="s")
    assert_array_equal(jm.load_matrix("m.mat", name="c{2}", index=1), 2 * U)
    assert_array_equal(jm.load_matrix("m.mat", name="c{1}", imag_name="s.im"), U)


def test_a_lone_variable_comes_before_what_a_struct_holds(save):
    save(U=U, s={"V": 2 * U})
    with pytest.warns(UserWarning, match=r"U is taken, and not s\.V"):
        assert_array_equal(jm.load_matrix("m.mat"), U)
    save(U=U, s={"wavelengths": np.ones((1, 5))})
    with warnings.catch_warnings(action="error"):
        assert_array_equal(jm.load_matrix("m.mat"), U)
    save(wavelengths=np.ones((1, 5)), s={"U": U})
    with pytest.raises(ValueError, match="several matrices"):
        jm.load_matrix("m.mat")


def test_a_struct_is_measured_before_it_is_unpacked(monkeypatch):
    scipy.io.savemat("m.mat", {"U": U, "s": {"big": np.zeros((400, 400))}}, do_compression=True)
    assert_array_equal(jm.load_matrix("m.mat", max_bytes=10**5), U)
    monkeypatch.delattr(scipy.io, "loadmat")
    with pytest.raises(ValueError, match="past the limit of 100,000"):
        jm.load_matrix("m.mat", name="s.big", max_bytes=10**5)


def test_a_huge_sparse_matrix_in_a_struct(save):
    save(s={"U": scipy.sparse.csc_array((10**6, 10))})
    with pytest.raises(ValueError, match="past the limit"):
        jm.load_matrix("m.mat")


@pytest.mark.parametrize("version", ["6.1_SOL2", "7.4_GLNX86"])  # of both byte orders
def test_files_from_matlab(version):
    def load(stem, name=None):
        return jm.load_matrix(by_matlab(f"test{stem}_{version}"), name=name)

    assert load("cell", "testcell{4}").tolist() == [[1, 2, 3]]
    assert load("cellnest", "testcellnest{2}{3}{2}").tolist() == [[5]]
    assert load("structarr", "teststructarr(1).two").tolist() == [[2]]
    expected = np.array([[2**0.5, np.e, np.pi]]) * (1 + 1j)
    np.testing.assert_allclose(load("struct", "teststruct.complexfield"), expected)
    with pytest.raises(ValueError, match="no array of numbers"):
        load("object")


def test_a_function_handles_workspace_is_no_matrix():
    with pytest.raises(ValueError, match="no array of numbers"):
        jm.load_matrix(by_matlab("parabola"))


def opaque(name, kind):
    """A variable as MATLAB writes a string, a date or a table: with no shape, and three names."""

    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    scipy.io.savemat(inner := io.BytesIO(), {"ids": np.uint32([[0xDD000000], [2], [1], [1]])})
    names = b"".join(element(1, text.encode()) for text in (name, "MCOS", kind))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + inner.getvalue()[128:])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("packed", [False, True])
def test_strings_dates_and_tables_are_passed_over(packed):
    large = np.random.default_rng(0).normal(size=(200, 200))
    scipy.io.savemat(plain := io.BytesIO(), {"large": large, "s": {"U": U}}, do_compression=packed)
    others = [opaque(kind[0] * 2, kind) for kind in ("string", "datetime", "table")]
    if packed:
        others = [struct.pack("<II", 15, len(z)) + z for z in map(zlib.compress, others)]
    header, variables = plain.getvalue()[:128], plain.getvalue()[128:]
    Path("u.mat").write_bytes(header + others[0] + others[1] + variables + others[2])
    assert_array_equal(jm.load_matrix("u.mat", name="s.U"), U)
    assert_array_equal(jm.load_matrix("u.mat", name="large"), large)
    Path("u.mat").write_bytes(header + others[2])
    with pytest.raises(ValueError, match="holds no array of numbers"):
        jm.load_matrix("u.mat")


@pytest.mark.filterwarnings("error")
def test_strings_as_matlab_wrote_them():
    found = jm.load_matrix(shared_data("matrices") / "with_string.mat")
    assert_array_equal(found, [[0.6, 0.8j], [0.8j, 0.6]])
