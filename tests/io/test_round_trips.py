"""Any matrix, through any format that another library writes."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import skrf
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import jaxmesh as jm

MATRICES = arrays.arrays(
    complex,
    arrays.array_shapes(min_dims=2, max_dims=2, max_side=5).filter(lambda shape: shape != (1, 1)),
    elements=st.complex_numbers(max_magnitude=1e30, allow_subnormal=False),
)


def printed(path, u):
    with np.printoptions(floatmode="unique"):
        path.write_text(str(u))


def interleaved(path, u):
    names = [f"{part} {i}" for i in range(u.shape[1]) for part in ("re", "im")]
    pd.DataFrame(u.view(float), columns=names).to_csv(path)
    return {"interleaved": True}


def in_json(path, u):
    path.write_text(json.dumps({"u": u.tolist()}, default=lambda z: {"re": z.real, "im": z.imag}))


def in_a_struct(path, u):
    scipy.io.savemat(path, {"s": {"u": u}}, appendmat=False, do_compression=True)


def in_hdf5(path, u):
    with h5py.File(path, "w") as file:
        file.update({"u/re": u.real, "u/im": u.imag})
    return {"name": "u/re", "imag_name": "u/im"}


def in_excel(path, u):
    with path.open("wb") as file:
        pd.DataFrame(u).to_excel(file, engine="openpyxl")


def in_touchstone(path, u):
    rows, columns = u.shape
    network = skrf.Network(f=[1], f_unit="GHz", s=[np.pad(u, ((columns, 0), (0, rows)))])
    path.write_text(network.write_touchstone("u", version="2.0", return_string=True))
    return {"inputs": range(1, columns + 1), "outputs": range(columns + 1, columns + rows + 1)}


@pytest.mark.parametrize(
    "write", [printed, interleaved, in_json, in_a_struct, in_hdf5, in_excel, in_touchstone]
)
@settings(max_examples=12)
@given(MATRICES)
def test_a_round_trip_is_exact(tmp_path_factory, write, u):
    path = tmp_path_factory.mktemp("trip") / "u"
    options = write(path, u) or {}
    np.testing.assert_array_equal(jm.load_matrix(path, **options), u)
