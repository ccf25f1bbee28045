import os
import pickle
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from reference import error, haar, matrix, shared_data

import jaxmesh as jm

SMALL = np.array([[0.5 + 0.25j, -2e-3j], [1.5, -1 - 1j], [1j, 0.125]])


def read(text, encoding="utf-8", **options):
    Path("m.CSV").write_bytes(text.encode(encoding))
    return jm.load_matrix("m.CSV", **options)


@pytest.mark.parametrize(
    "text",
    [
        "(0.5+0.25j),-0.002j\n(1.5+0j),(-1-1j)\n1j,(0.125+0j)",
        " (5e-01+2.5e-01j)  (0e+00+-2e-03j)\n (1.5+0j)  (-1+-1j)\n (0+1j)  (0.125+0j)",
        str(SMALL),
        repr(SMALL),
        str(SMALL.tolist()),
        "0.5+0.25i,-0.002i\n1.5,-1-i\ni,0.125",
        "U =\n\n   0.5000 + 0.2500i   0.0000 - 0.0020i\n"
        "   1.5000 + 0.0000i  -1.0000 - 1.0000i\n   0.0000 + 1.0000i   0.1250 + 0.0000i\n",
        "U = [0.5+0.25i -0.002i; 1.5 -1-1i; 1i 0.125];",
        "0.5 + 0.25im\t0.0 - 0.002im\n1.5 + 0.0im\t-1.0 - 1.0im\n0.0 + 1.0im\t0.125f0 + 0.0f0im",
        "3\xd72 Matrix{ComplexF64}:\n"
        " 0.5+0.25im  0.0-0.002im\n 1.5+0.0im -1.0-1.0im\n 0.0+1.0im 0.125+0.0im",
        "ComplexF64[0.5 + 0.25im 0.0 - 0.002im; 1.5 + 0.0im -1.0 - 1.0im; 1.0im 0.125 + 0.0im]",
        '"0.5 + 0.25*I","0. - 2.*^-3*I"\n1.5,"-1 - I"\n"I",0.125',
        "{{0.5` + 0.25` I, Complex[0., -0.002]},\n {1.5, -1 - I}, {I, 0.125}}",
        "sep=;\r\n0,5+0,25i;-2,0E-03i\r\n1,5;-1-i\r\n;\r\ni;0,125\r\n",
        "Run 7, 2026\r\rin a\tin b\r0,5+0,25j\t\N{MINUS SIGN}0,002j\r1,5\t-1-1j\r1j\t0,125\r",
        "port,a,b,\nx,0.5+0.25j,-0.002j,\ny,1.5,-1-1j,\nz,1j,0.125,\n",
        '"V1" "V2"\n"1" 0.5+0.25i 0-0.002i\n"2" 1.5+0i -1-1i\n"3" 0+1i 0.125+0i',
        "```\nA 3 x 2 matrix\n0.5+0.25j -0.002j\n1.5 -1-1j\n1j 0.125\n```",
        "Title,,\n,0.5+0.25j,-0.002j\n,1.5,-1-1j\n,1j,0.125",
        "a,b,Remarks\n0.5+0.25j,-0.002j,checked\n1.5,-1-1j,\n1j,0.125,see run 2",
        "port,a,b\nx,0.5+0.25j,-0.002j\ny,1.5,-1-1j\nz,1j,0.125\nTotal,2+1.25j,-0.875-1j",
        "a,b,Mean\n0.5+0.25j,-0.002j,0.25+0.124j\n1.5,-1-1j,0.25-0.5j\n1j,0.125,0.062+0.5j",
        "\uff10\uff0e\uff15+0.25j,\uff0d0.002j\n1.5,\uff08-1-1j\uff09\n1j,0.125",
        "# comment\n,,\n,0.5+0.25j,-0.002j\n,1.5,-1-1j\n,1j,0.125\n# end",
    ],
)
def test_notations(text):
    np.testing.assert_array_equal(read(text), SMALL)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    assert read("Matrice mesurée\n0.5,2\n3,4\n", encoding).tolist() == [[0.5, 2], [3, 4]]


@given(
    st.integers(2, 4),
    st.sampled_from([haar, lambda n: haar(n).real, lambda n: np.eye(n, dtype=int)[::-1]]),
    st.booleans(),
    st.booleans(),
    st.sampled_from([(",", "."), ("\t", "."), (";", ",")]),
)
def test_whatever_pandas_writes(tmp_path_factory, n, make, header, index, marks):
    path = tmp_path_factory.mktemp("pandas") / "m.csv"
    pd.DataFrame(make(n)).to_csv(path, header=header, index=index, sep=marks[0], decimal=marks[1])
    np.testing.assert_array_equal(jm.load_matrix(path), make(n))


@pytest.mark.parametrize(
    "rows",
    [
        [[0, 1], [1, 0]],
        [[1, 2, 3], [4, 5, 6]],
        [[1, 2, 3]],
        [[0, 1], [2, 3]],
        [[7]],
        [[1, 1, 0], [2, 0, 1]],
    ],
)
def test_numbers_that_look_like_labels(rows):
    assert read("\n".join(",".join(map(str, row)) for row in rows)).tolist() == rows


def test_a_port_may_be_called_the_sum():
    assert read("a,5,6\nb,7,8\nsum,1,1").tolist() == [[5, 6], [7, 8], [1, 1]]


@pytest.mark.parametrize(
    ("text", "what"), [("in 10,in 9\n5,6\n7,8", "columns"), ("out 2,5,6\nout 1,7,8", "rows")]
)
def test_labels_out_of_order_get_a_warning(text, what):
    with pytest.warns(UserWarning, match=f"{what} are labelled out of order"):
        assert read(text).tolist() == [[5, 6], [7, 8]]


def test_the_user_settles_what_is_ambiguous():
    text = "0,1,2\n3,4,5"
    with pytest.raises(ValueError, match="header=True"):
        read(text)
    assert read(text, header=True).tolist() == [[3, 4, 5]]
    assert read(text, header=False, index_column=True).tolist() == [[1, 2], [4, 5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3\n", "line 2 has 1 cells"),
        ("1,2\n3,\n", "line 2, column 2 is empty"),
        (",5\n3,4\n", "line 1, column 1 is empty"),
        ("1,2\n3,4x\n", "line 2, column 2 has '4x'"),
        ("abc,5,7\n1,0,0\n0,1,0", "line 1, column 1"),
        ("in 0\tin 1\nabout 0.5\t0.1\n0.2\t0.3", "line 2, column 1"),
        ("about 0.5 0.1\n0.2 0.3\n0.4 0.5", "line 1 has 3"),
        ("a,b,c\n0.1,0.2,\n0.3,0.4,", "line 2, column 3 is empty"),
        ("0,6;0,8\n#WERT!;0,6\n0,1;0,2", "line 2, column 1"),
        ("exp(0.3i),exp(0.1i)\n0.5,0.2", "line 1, column 1"),
        ("0,1\n0.9,0.1", "header=True"),
        ("1,2,3\n0.5,0.1,0.2\n0.3,0.7,0.4", "header=True"),
        ("NaN,NaN\n1,2\n3,4", "line 1, column 1 has 'NaN'"),
        ("#N/A,#N/A\n1,2\n3,4", "line 1, column 1"),
        ("1/Sqrt[2],1/Sqrt[2]\n1,2", "line 1, column 1"),
        ("1,0\n0,1\n\n0,1\n1,0", "another 2 x 2 matrix seems to begin at line 4"),
        ("A\n1,0\n0,1\nB\n0,1\n1,0", "line 4 .* one matrix"),
        ("[[1, 0], [0, 1]]\n[[0, 1], [1, 0]]", "one matrix"),
        ("   1.0e-03 *\n\n  1 2\n  3 4", "line [13]"),
        ("a,b,c\n,0.1,0.2\n,0.3,0.4", "line 2, column 1 is empty"),
        ("re,im\nvolts,volts\n1,0\n0,1", "line 1 names real and imaginary"),
        ("port,a,b\n,-,-\nx,5,6", "line 2 has only dashes"),
        ("x,5,6\ny,7,8\nTotal,1,1", "line 3 is called 'Total', but is not the sum"),
        ("a,b\n5,six\n7,8", "line 2, column 2 has 'six'"),
        ("re,im\n1,0\n0,1", "real and imaginary columns"),
        ("re_0,im_0\n1,0\n0,1", "real and imaginary columns"),
        ("0.5 +0.1i 0.2 -0.3i\n0.1 +0.2i 0.3 -0.1i", "one number or two"),
        ("1,234\t2\n3\t4", "decimals or thousands"),
        ("1,5;2.5\n3;4", "one decimal mark"),
        ("only words\n", "no line is a row of numbers"),
        ("\n \n", "no numbers"),
        ("", "is empty"),
        ("\x01\x00\x02\x03\x04\x05\x06\x07", "is not text"),
    ],
)
def test_what_is_broken_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_binary_formats():
    np.save("a.npy", SMALL.astype(">c16"))
    np.savez_compressed("b.npz", u=SMALL, wavelength=1.55, note="x")
    scipy.sparse.save_npz("c.npz", scipy.sparse.csc_array(SMALL))
    scipy.io.savemat("d.mat", {"U": SMALL, "n": 2, "note": "x"}, do_compression=True)
    scipy.io.savemat("e.mat", {"U": SMALL}, format="4")
    scipy.io.savemat("f.mat", {"U": scipy.sparse.csc_array(SMALL)})
    for path in sorted(Path().glob("?.*")):
        np.testing.assert_array_equal(jm.load_matrix(path.rename(path.name.upper())), SMALL)
        cut = Path(f"cut{path.suffix}")
        cut.write_bytes(Path(path.name.upper()).read_bytes()[:-30])
        if path.stem != "d":  # there the matrix comes before the cut
            with pytest.raises(ValueError, match=r"damaged|truncated"):
                jm.load_matrix(cut)


def test_choosing_among_several():
    scipy.io.savemat("m.mat", {"one": SMALL, "stack": np.dstack([SMALL, 2 * SMALL])})
    with pytest.raises(ValueError, match=r"several matrices.*one \(3, 2\), stack"):
        jm.load_matrix("m.mat")
    with pytest.raises(ValueError, match=r"2 matrices.*index"):
        jm.load_matrix("m.mat", name="stack")
    np.testing.assert_array_equal(jm.load_matrix("m.mat", name="stack", index=1), 2 * SMALL)


def test_a_pair_of_files():
    np.savetxt("re.txt", SMALL.real)
    np.save("im.npy", SMALL.imag)
    np.save("short.npy", SMALL.imag[:1])
    np.testing.assert_array_equal(jm.load_matrix("re.txt", "im.npy"), SMALL)
    with pytest.raises(ValueError, match="has shape"):
        jm.load_matrix("re.txt", "short.npy")


class Trap:
    """Leaves a folder behind if it is ever unpickled."""

    def __reduce__(self):
        return os.mkdir, ("unpickled",)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
@pytest.mark.parametrize("content", [Trap(), SMALL, [Trap()], {"u": Trap()}, (SMALL, Trap())])
def test_a_pickle_gets_advice(content, protocol):
    for path in map(Path, ("u.dat", "u.npy", "u.s2p")):
        path.write_bytes(pickle.dumps(content, protocol))
        with pytest.raises(ValueError, match=rf"{path} is a pickle.*np\.save"):
            jm.load_matrix(path)
    assert not Path("unpickled").exists()


def test_a_pickle_within_another_format_gets_advice():
    np.save("a.npy", np.array([Trap()]))
    np.savez("b.npz", u=np.array([[Trap()] * 2] * 2))
    joblib.dump(Trap(), "c.joblib", compress=3)
    with zipfile.ZipFile("zip.pt", "w") as archive:
        archive.writestr("zip/data.pkl", pickle.dumps(Trap(), 2))
    magic = 0x1950A86A20F9469CFC6C  # with which PyTorch's older files begin
    Path("legacy.pt").write_bytes(pickle.dumps(magic, 2) + pickle.dumps(Trap(), 2))
    for path in sorted(Path().iterdir()):
        with pytest.raises(ValueError, match="torch.load" if path.suffix == ".pt" else "pickle"):
            jm.load_matrix(path)
    assert not Path("unpickled").exists()


def test_sizes_are_refused_from_the_header():
    """These files lack the data that they promise, so unpacking them would fail in another way."""
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    with Path("a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile("b.npz", "w") as archive:
        archive.write("a.npy")
    scipy.sparse.save_npz("c.npz", scipy.sparse.coo_array((10**6, 10**6)))
    with Path("d.csv").open("wb") as file:
        file.truncate(2**27)
    for path in ("a.npy", "b.npz", "c.npz", "d.csv"):
        with pytest.raises(ValueError, match="past the limit"):
            jm.load_matrix(path)


@pytest.mark.parametrize(
    ("name", "options"), [("pyrrole_24", {}), ("onn_4x4", {"name": "ring_unitaries", "index": 2})]
)
def test_published_unitaries(name, options):
    target = jm.load_matrix(shared_data("matrices") / f"{name}.npz", **options)
    mesh = jm.clements(len(target))
    assert error(matrix(mesh, jm.decompose(mesh, target)), target) < 1e-5


def test_a_measured_fibre():
    fibre = jm.load_matrix(shared_data("matrices") / "fibre_110.npz")
    with pytest.raises(ValueError, match="must be unitary"):
        jm.decompose(jm.clements(110), fibre)
    unitary, scale = jm.embed(fibre)
    actual = matrix(jm.clements(220), jm.decompose(jm.clements(220), unitary))
    assert error(actual[:110, :110], fibre / scale) < 1e-12
