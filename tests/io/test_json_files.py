"""Matrices in JSON."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxmesh as jm

U = np.array([[0.5 + 2j, 3, 4j], [5, 6 - 1j, -7]])
RE, IM = U.real.tolist(), U.imag.tolist()


def read(document, **options):
    Path("u.json").write_text(document if isinstance(document, str) else json.dumps(document))
    return jm.load_matrix("u.json", **options)


def spelt(spell):
    return [[spell(z) for z in row] for row in U.tolist()]


@pytest.mark.parametrize(
    "document",
    [
        spelt(str),
        spelt(lambda z: f"{z.real} + {z.imag}i" if z.imag else z.real),
        spelt(lambda z: {"real": z.real, "imag": z.imag}),
        spelt(lambda z: {"Imaginary": z.imag, "Real": z.real, "Magnitude": abs(z)}),
        spelt(lambda z: {"mathjs": "Complex", "re": z.real, "im": z.imag}),
        spelt(lambda z: {"__complex__": [z.real, z.imag]}),
        {"real": RE, "imag": IM, "shape": [2, 3]},
        {"n": 3, "ports": ["a", "b"], "sweep": [1, 2], "U": spelt(str)},
        {"runs": [{"U": {"re": RE, "im": IM}}]},
        "```json\n// run 7\n" + json.dumps({"#1": spelt(str)}, indent=1) + "\n```",
        pd.DataFrame(U).astype(str).to_json(orient="split"),
    ],
)
def test_spellings(document):
    assert_array_equal(read(document), U)


def test_names():
    document = {"a": {"re": RE, "im": IM}, "layers": [[[1, 2]], RE], "runs": [{"U": IM}]}
    with pytest.raises(ValueError, match=r"a \(2, 3\), layers\[0\] \(1, 2\), .*runs\[0\]\.U"):
        read(document)
    assert_array_equal(read(document, name="a"), U)
    assert_array_equal(read(document, name="a.re", imag_name="a.im"), U)
    assert_array_equal(read(document, name="layers[1]", imag_name="runs[0].U"), U)
    assert_array_equal(read(document["a"], name="im"), IM)


def test_a_list_has_no_labels_unless_that_is_said():
    assert read([[0, 1, 2], [3, 4, 5]]).tolist() == [[0, 1, 2], [3, 4, 5]]
    table = [["", "a", "b"], ["x", 5, 6]]
    assert read(table, header=True, index_column=True).tolist() == [[5, 6]]


@pytest.mark.parametrize("rows", [1, 2])
def test_pairs_or_a_stack_is_for_the_user_to_say(rows):
    pairs = spelt(lambda z: [z.real, z.imag])[:rows]
    with pytest.raises(ValueError, match=r"stack.*--index.*--interleaved"):
        read(pairs)
    assert_array_equal(read(pairs, interleaved=True), U[:rows])
    assert_array_equal(read(pairs, index=0), pairs[0])


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ([[1, 2], [3]], r"\[1\] has length 1, where a list of 2"),
        ([[1, [0, 1]], [3, 4]], r"\[0\]\[1\] is \[0.0, 1.0\], which is not a number"),
        ({"U": [[None, 2], [3, 4]], "x": [1, 2]}, r"U\[0\]\[0\] is null"),
        ([[1, True]], r"\[0\]\[1\] is true"),
        ([[{"abs": 1, "phase": 90}]], r"\[0\]\[0\] is .*not a number"),
        ([[{"real": 1}]], "not a number"),
        ({"re": RE, "im": IM[:1]}, r"imaginary part\) has length 1"),
        ({"re": spelt(str), "im": IM}, "must hold real numbers"),
        ("[[1, NaN]]", r"finite, got nan at \[0, 1\]"),
        ('{"U": [[1, 2]], "U": [[3, 4]]}', "key 'U' twice"),
        ('{"U": [[1, 2],\n [3, 4]}', "line 2, column 8"),
        ({"n": 4, "U": "text"}, "no array of numbers"),
        ([[0] * 5000], "past the limit"),
        pytest.param("[" * 10**5, "nested too deeply", id="deep"),
    ],
)
def test_what_is_broken_is_refused(document, message):
    with pytest.raises(ValueError, match=f"u.json.*{message}"):
        read(document)
