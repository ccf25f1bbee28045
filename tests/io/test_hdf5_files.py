"""Plain HDF5, and MAT files of version 7.3 in the layout that MATLAB gives them."""

import contextlib
import sys
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

import jaxmesh as jm

U = np.array([[1 + 2j, 3, 4j], [5, 6 - 1j, 0]])


def compound(array, names=("real", "imag")):
    return np.rec.fromarrays([array.real, array.imag], names=names)


@contextlib.contextmanager
def mat_file():
    with h5py.File("m.mat", "w", userblock_size=512) as file:
        yield file
    with Path("m.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def put(group, name, array, kind="double", **attributes):
    group[name] = compound(array.T) if np.iscomplexobj(array) else array.T
    group[name].attrs.update(attributes | ({"MATLAB_class": np.bytes_(kind)} if kind else {}))
    return group[name].ref


def put_group(group, name, kind, **attributes):
    inner = group.create_group(name)
    inner.attrs.update(MATLAB_class=np.bytes_(kind), **attributes)
    return inner


def references(file, *rows):
    store = file.require_group("#refs#")
    stored = [[put(store, str(len(store)), np.atleast_2d(a)) for a in row] for row in rows]
    return np.array(stored, h5py.ref_dtype)


@pytest.mark.parametrize(
    "stored", [U, U.astype(">c8"), compound(U), compound(U, ("Re", "Im"))[["Im", "Re"]]]
)
def test_the_only_matrix_in_nested_groups(stored):
    with h5py.File("u.dat", "w") as file:
        file.create_dataset("run/1/U", data=stored, compression="gzip")
        file.update({"note": "text", "wavelengths": np.ones(5), "none": h5py.Empty("f")})
        file.update({"alias": file["run/1/U"], "run/1/loop": file["run"], "run/root": file})
    for name in (None, "run/1/U", "/run/1/U", "alias"):
        assert_array_equal(jm.load_matrix("u.dat", name=name), U)


def test_parts_and_stacks():
    with h5py.File("u.h5", "w") as file:
        file.update({"g/re": [0 * U.real, U.real], "g/im": [0 * U.real, U.imag]})
        file["alias"] = file["g/re"]
    assert_array_equal(jm.load_matrix("u.h5", name="g/re", imag_name="g/im", index=1), U)
    with pytest.raises(ValueError, match=r"several matrices.*g/im \(2, 2, 3\)"):
        jm.load_matrix("u.h5")
    for same in ("/g/re", "alias"):
        with pytest.raises(ValueError, match="same array"):
            jm.load_matrix("u.h5", name="g/re", imag_name=same, index=1)


@pytest.mark.parametrize("name", ["link", "raw", "virtual", "soft", "folder/U"])
def test_no_other_file_is_read(name):
    with h5py.File("other.h5", "w") as file:
        file["U"] = U
    U.tofile("other.bin")
    layout = h5py.VirtualLayout(U.shape, U.dtype)
    layout[:] = h5py.VirtualSource("other.h5", "U", U.shape)
    with h5py.File("u.h5", "w") as file:
        file["link"] = h5py.ExternalLink("other.h5", "U")
        file["folder"] = h5py.ExternalLink("other.h5", "/")
        file["soft"] = h5py.SoftLink("/link")
        file.create_dataset("raw", U.shape, U.dtype, external=[("other.bin", 0, U.nbytes)])
        file.create_virtual_dataset("virtual", layout)
        assert_array_equal(file[name], U)
    with pytest.raises(ValueError, match=r"in another file|only a link|no array 'folder/U'"):
        jm.load_matrix("u.h5", name=name)


@pytest.mark.parametrize(
    "layout",
    [
        {"shape": (10**5, 10**5)},
        {"shape": (10**5, 100, 100)},
        {"shape": (2, 2), "maxshape": (None, None), "chunks": (10**4, 10**4)},
    ],
)
def test_sizes_are_refused_unread(layout):
    with h5py.File("u.h5", "w") as file:
        file.create_dataset("U", dtype=float, **layout)
    with pytest.raises(ValueError, match="past the limit"):
        jm.load_matrix("u.h5")


def test_a_file_that_cannot_be_read(monkeypatch):
    with h5py.File("u.h5", "w") as file:
        file["U"] = U
    Path("cut.h5").write_bytes(Path("u.h5").read_bytes()[:-30])
    with pytest.raises(ValueError, match=r"cut.h5 is damaged"):
        jm.load_matrix("cut.h5")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"u.h5 .*pip install h5py"):
        jm.load_matrix("u.h5")


def test_a_file_from_matlab():
    path = Path(scipy.io.matlab.__file__).parent / "tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("SciPy was installed without its test data")
    np.testing.assert_allclose(jm.load_matrix(path), [np.arange(9) * np.pi / 4])


def test_matlabs_text_and_empty_arrays_are_not_matrices():
    with mat_file() as file:
        put(put_group(file, "s", "struct"), "U", U)
        put(file, "note", np.array([[104, 105]], "u2"), "char")
        put(file, "none", np.array([[0, 0]], "u8"), MATLAB_empty=1)
    assert_array_equal(jm.load_matrix("m.mat"), U)


def test_matlabs_stacks_cells_and_structs():
    with mat_file() as file:
        put(file, "stack", np.dstack([U, 2 * U]))
        put(file, "c", references(file, [1.0, 3 * U], [4 * U, 1.0]), "cell")
        put(put_group(file, "s", "struct"), "U", references(file, [5 * U, 6 * U]), None)
    assert_array_equal(jm.load_matrix("m.mat", name="stack", index=1), 2 * U)
    for factor, name in enumerate(["c{1,2}", "c{2,1}", "s(1).U", "s(2).U"], 3):
        assert_array_equal(jm.load_matrix("m.mat", name=name), factor * U)


def test_matlabs_sparse_matrices():
    sparse = scipy.sparse.csc_array(U)
    with mat_file() as file:
        for name, height, shift in (("U", 2, 0), ("bad", 2, 7), ("huge", 10**9, 0)):
            group = put_group(file, name, "double", MATLAB_sparse=np.uint64(height))
            group["data"] = compound(sparse.data)
            group.update(ir=sparse.indices.astype("u8") + shift, jc=sparse.indptr.astype("u8"))
        put_group(file, "zero", "double", MATLAB_sparse=np.uint64(2))["jc"] = np.zeros(4, "u8")
    assert_array_equal(jm.load_matrix("m.mat", name="U"), U)
    assert_array_equal(jm.load_matrix("m.mat", name="zero"), 0 * U)
    for name, message in (("bad", "damaged"), ("huge", "past the limit")):
        with pytest.raises(ValueError, match=message):
            jm.load_matrix("m.mat", name=name)


def test_packed_numbers_are_scaled_as_netcdf4_scales_them():
    values = np.array([[0.6, -0.8], [0.8, 0.6]])
    with netCDF4.Dataset("u.nc", "w") as file:
        sides = [file.createDimension(name, 2) for name in "ij"]
        for name in ("U", "gap"):
            variable = file.createVariable(name, "i2", sides, fill_value=-32768)
            variable.scale_factor, variable.add_offset = 1e-4, 0.25
            variable[:] = np.ma.masked_less(values, 0) if name == "gap" else values
    np.testing.assert_allclose(jm.load_matrix("u.nc", name="U"), values, atol=1e-12)
    with pytest.raises(ValueError, match=r"/gap has its _FillValue at \[0, 1\]"):
        jm.load_matrix("u.nc", name="gap")

    with h5py.File("u.h5", "w") as file:
        file["U"] = np.array([[(6, 0), (0, 8)]], [("r", "i1"), ("i", "i1")])
        file["U"].attrs["scale_factor"] = 0.1
        file["bytes"] = np.uint8([[200, 3]]).view("i1")
        file["bytes"].attrs.update(scale_factor=0.5, _Unsigned="true")
        file["odd"], file["odd"].attrs["scale_factor"] = values, "1e-4"
    np.testing.assert_allclose(jm.load_matrix("u.h5", name="U"), [[0.6, 0.8j]])
    assert jm.load_matrix("u.h5", name="bytes").tolist() == [[100, 1.5]]
    with pytest.raises(ValueError, match="scale_factor of /odd must be one real number"):
        jm.load_matrix("u.h5", name="odd")
