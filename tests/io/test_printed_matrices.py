"""What `print` and `repr` make of an array."""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from reference import haar

import jaxmesh as jm

ARRAYS = {
    "complex": haar(4),
    "padded": np.fft.fft(np.eye(8)) / 2,
    "exponents": 1e-7 * haar(5),
    "real": haar(9).real,
    "single": haar(6).astype(np.complex64),
    "counting": np.arange(60).reshape(2, 30),
    "vector": haar(6)[0],  # two lines of three
    "real vector": haar(13)[0].real,
    "whole vector": np.arange(100, 136),
}


def read(text):
    Path("u.txt").write_text(f"{text}\n")
    return jm.load_matrix("u.txt")


@pytest.mark.parametrize("show", [str, repr])
@pytest.mark.parametrize("array", ARRAYS.values(), ids=ARRAYS)
def test_wrapped_rows(array, show):
    assert show(array).count("\n") >= len(np.atleast_2d(array))
    np.testing.assert_allclose(read(show(array)), np.atleast_2d(array), rtol=1e-6, atol=1e-14)


@pytest.mark.parametrize(
    "form",
    [
        "U = {}",
        "U: {}",
        "The target, run 7\n\n{}",
        ">>> print(u)\n{}",
        "In [3]: u\nOut[3]:\n{!r}",
        "Out[3]: {!r}",
    ],
)
def test_what_is_copied_along_with_it(form):
    np.testing.assert_allclose(read(form.format(haar(4))), haar(4), atol=1e-8)


def test_other_libraries():
    np.testing.assert_allclose(read(repr(jnp.asarray(haar(4), "complex64"))), haar(4), atol=1e-7)
    tensor = "tensor([[1., -2.],\n  [3., 4.]], device='cuda:0',\n  grad_fn=<MmBackward0>)"
    assert read(tensor).tolist() == [[1, -2], [3, 4]]


def test_a_new_line_in_matlabs_brackets_begins_a_row():
    for text in ("[1 2\n 3 4]", "[1, 2,\n 3, 4]"):
        assert read(text).tolist() == [[1, 2], [3, 4]]


def test_brackets_in_a_header_are_not_a_matrix():
    for title in ("", "Run A\n"):
        assert read(f"{title}u[0],u[1]\n5,6\n7,8").tolist() == [[5, 6], [7, 8]]


@pytest.mark.parametrize("show", [str, repr])
def test_elided_entries_are_refused_and_the_remedy_works(show):
    with pytest.raises(ValueError, match=r"u.txt, line \d: '\.\.\.' .*threshold=sys.maxsize"):
        read(show(haar(32)))
    with np.printoptions(threshold=sys.maxsize):
        np.testing.assert_allclose(read(show(haar(32))), haar(32), atol=1e-8)


@pytest.mark.parametrize(
    "text", [str(haar(4))[:-20], str(np.ones((2, 2, 2))), "1 2\n[3 4]", "a,1,2\nb,3,4\nsee [1]"]
)
def test_what_is_not_one_whole_matrix_is_refused(text):
    with pytest.raises(ValueError, match="one matrix"):
        read(text)
