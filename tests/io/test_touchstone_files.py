"""Transfer matrices from Touchstone files."""

import sys
from pathlib import Path

import forked
import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose
from reference import error, haar, matrix

import jaxmesh as jm

V2 = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n{}\n[Network Data]\n{}\n[End]"
ROW = "1 11 0 21 0 12 0 22 0"
ORDER, NOISE = "[Two-Port Data Order] 21_12", "\n1 0.7 0.6 70 0.4"
INFORMATION = "[Begin Information]\n[Number of Ports] 9\n# wafer 3\n[Lot] 7\n[End Information]"
ZEROS = " 0" * 8
BOTH = {"inputs": [1, 2], "outputs": [1, 2]}


def read(text, path="u.s2p", **options):
    Path(path).write_text(text)
    return jm.load_matrix(path, **BOTH | options)


def write_network(**options):
    """A four-port that takes ports 1 and 2 to 3 and 4, by another unitary at each frequency."""
    s = np.full((3, 4, 4), 0.01, complex)
    s[:, 2:, :2] = [haar(2, seed) for seed in range(3)]
    network = skrf.Network(f=[193.3e12, 193.4e12, 193.5e12], f_unit="Hz", s=s)
    network.write_touchstone("u", **options)
    return next(Path().glob("u.*"))


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("form", ["ri", "ma", "db"])
def test_the_block_from_inputs_to_outputs(form, version):
    path = write_network(form=form, version=version)
    for frequency in (193.4e12, "193.4 THz", "193400ghz", "1.934e14"):
        block = jm.load_matrix(path, frequency=frequency, inputs=[2, 1], outputs=np.array([3, 4]))
        assert_allclose(block, haar(2, 1)[:, ::-1])


@pytest.mark.parametrize(
    ("text", "path"),
    [
        (f"! S11 S21 S12 S22\n# GHz S RI R 50\n{ROW} ! first", "u.S2P"),
        (f"# ri R 75 ghz\n{ROW}", "u.s2p"),
        (f"#\n{ROW}", "u.s2p"),
        (f"# GHz S RI R 50\n{ROW}\n2{' 0' * 8}\n1 0.7 0.6 70 0.4", "noise.s2p"),
        (f"# GHz S RI R 50\n2{' 0' * 8}\n{ROW}", "falling.s2p"),
        (V2.format("[Two-Port Data Order] 21_12", ROW), "u.ts"),
        (V2.format("[Two-Port Data Order] 12_21", "1 11 0 12 0 21 0 22 0"), "u.txt"),
        (V2.format(f"{ORDER}\n[Begin Information]\n[End Information]", ROW), "u.ts"),
        (V2.format(f"{INFORMATION}\n{ORDER}", ROW), "u.ts"),
        (V2.format(ORDER, f"1\n{ROW[2:]}\n2\n{' 0' * 8}"), "u.ts"),
        (
            V2.format(f"{ORDER}\n[Reference] 50\n75", "\n".join(f"2{ZEROS} {ROW}".split())),
            "u.ts",
        ),
        (V2.format(ORDER, f"1\n{ROW[2:]}\n[Noise Data]{NOISE * 3}"), "u.ts"),
        (f"# GHz S RI R 50\n1\n{ROW[2:]}", "u.s2p"),
        (f"# GHz S RI R 50\n{ROW}\n2{' 0' * 8}{NOISE * 3}", "noise.s2p"),
    ],
)
def test_a_two_ports_order(text, path):
    assert read(text, path, frequency=1e9).tolist() == [[11, 12], [21, 22]]


@pytest.mark.parametrize("triangle", ["Lower", "Upper"])
def test_half_a_symmetric_matrix(triangle):
    keywords = f"[Two-Port Data Order] 21_12\n[Matrix Format] {triangle}"
    assert read(V2.format(keywords, "1 11 0 5 1 22 0")).tolist() == [[11, 5 + 1j], [5 + 1j, 22]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"inputs": None},
            r"4 ports.*inputs=\[1, 2\], outputs=\[3, 4\] \(--inputs 1,2 --outputs 3,4",
        ),
        ({"inputs": [0, 1]}, "inputs .* from 1 to 4, got 0"),
        ({"outputs": [5]}, "outputs .* from 1 to 4, got 5"),
        ({"outputs": [3, 3]}, "given once"),
        ({"frequency": None}, "3 frequencies, from 193.3 THz to 193.5 THz"),
        ({"frequency": "193.44 THz"}, "no data at 193.44 THz.* is 193.4 THz or 193.5 THz"),
        ({"frequency": 193.4}, "no data at 193.4 Hz"),
        ({"frequency": "1550 nm"}, "must be in hertz"),
    ],
)
def test_ports_and_frequency_are_never_guessed(options, message):
    with pytest.raises(ValueError, match=message):
        jm.load_matrix(write_network(), **BOTH | {"frequency": 193.4e12} | options)


@pytest.mark.parametrize(
    ("text", "path", "message"),
    [
        (f"# GHz S RI R 50\n{ROW}", "u.txt", "how many ports"),
        (ROW, "u.s2p", "no option line"),
        (f"# THz S RI R 50\n{ROW}", "u.s2p", "'thz' in its option line"),
        (f"# GHz Y RI R 50\n{ROW}", "u.s2p", "export S-parameters"),
        (f"# GHz S RI R 50\n{ROW}\n2 0 0", "u.s2p", "damaged"),
        (f"# GHz S RI R 50\n{ROW}", "u.s4000p", "too few numbers"),
        (f"# GHz S RI R 50\n{ROW}", "u.s99999p", "past the limit"),
        (f"# GHz S RI R 50\n{ROW}\n{ROW}", "u.s2p", "1 GHz 2 times"),
        (V2.format("", ROW), "u.ts", "whether S12 or S21"),
        (V2.format("[Mixed-Mode Order] D1,2 C1,2", ROW), "u.ts", "single-ended"),
        (
            V2.format("[Two-Port Data Order] 21_12\n[Number of Frequencies] 2", ROW),
            "u.ts",
            "1 freq",
        ),
        ("1,0\n0,1", "u.csv", "no Touchstone file"),
    ],
)
def test_what_is_broken_is_refused(text, path, message):
    with pytest.raises(ValueError, match=f"{path}.*{message}"):
        read(text, path, frequency=1e9)


def test_without_scikit_rf(monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    with pytest.raises(ImportError, match="pip install scikit-rf"):
        read(f"#\n{ROW}")


def test_the_command():
    choice = f"{write_network()} --frequency 193.5THz --inputs 1,2 --outputs 3,4"
    assert forked.run(f"jaxmesh configure {choice} --method uncorrected --out p.csv")[0] == 0
    assert error(matrix(*jm.load("p.csv")[:2]), haar(2, 2)) < 1e-12
