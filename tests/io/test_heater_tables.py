"""Tables of heaters, as labs write them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmesh as jm
from jaxmesh._io import heater_table

HEADER = "heater,limit,offset,turns"


def read(text, n=2):
    Path("heaters.csv").write_text(text)
    return heater_table.read(Path("heaters.csv"), jm.clements(n))


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}\n0,15,1.5707963,1.2\n1,15,0,0",
        f"# chip 7\nmeasured,May\n{HEADER}\n2,,,0\n1,15,1.5707963,1.2\n\n",
        "Limit (V);Offset [deg];Turns\n15;90;1,2\nn/a;n/a;0,0",
        "limit_mA\toffsets/pi\tturns\n15\t0.5\t1.2\n15\t0\t0",
        f"{HEADER}\n-,V,deg,-\n0,15,90,1.2\n1,15,0,0",
    ],
)
def test_one_table_in_many_forms(text):
    table = read(text)
    assert (table["limit"], table["bend"], table["crosstalk"]) == (15, 0, None)
    np.testing.assert_allclose([table["offsets"], table["turns"]], [[np.pi / 2, 0], [1.2, 0]])


def test_a_column_that_is_not_understood_is_named():
    with pytest.warns(match="passed over: 'reflectivity'"):
        read(f"{HEADER},reflectivity\n0,15,1,1,0.57\n1,15,1,1,0.56")


@given(st.integers(2, 4), st.integers(0, 2**31), st.sampled_from(",;\t"))
def test_what_pandas_writes_in_any_order(n, seed, delimiter):
    count, random = n * (n - 1), np.random.default_rng(seed)
    given = dict(zip(("limit", "offsets", "turns", "bend"), random.random((4, count)), strict=True))
    spill = random.random((count, count))
    frame = pd.DataFrame(given).join(pd.DataFrame(spill).add_prefix("crosstalk_"))
    frame = frame.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    table = read(frame.to_csv(sep=delimiter, index_label="heater"), n)
    np.testing.assert_equal(table, given | {"crosstalk": spill})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("heater,limit,phase\n0,1,1", "no line names the columns limit, offset, turns"),
        (f"{HEADER}\n0,15,1,1", "1 rows .* 2 heaters.*absent needs its row too"),
        (f"{HEADER}\n0,15,1,1\n0,15,1,1", "line 3: heater 0 is repeated.*no row is for heater 1"),
        (f"{HEADER}\n0,15,1,1\n5,15,1,1", "line 3: heater 5 .* not in the mesh"),
        (f"{HEADER}\n0,15,,1\n1,15,1,1", "line 2, column 3: offset must be a real number"),
        (f"{HEADER},Offset\n0,15,1,1,1\n1,15,1,1,1", "two columns give Offset"),
        (f"{HEADER},crosstalk_1\n0,15,1,1,0\n1,15,1,1,0", "a column for each heater"),
        ("limit (mW),offset,turns\n15,1,1\n15,1,1", "square root"),
        ("limit,offset,turns (rad)\n15,1,7\n15,1,7", r"turns \(rad\) cannot be in the unit rad"),
    ],
)
def test_a_bad_table_names_its_fault(text, message):
    with pytest.raises(ValueError, match=f"heaters.csv.*{message}"):
        read(text)


def test_a_table_may_name_its_heaters():
    def offsets(*names):
        rows = (f"{name},5,{offset},1" for offset, name in enumerate(names))
        Path("h.csv").write_text("\n".join(["heater,limit,offset,turns", *rows]))
        return heater_table.read(Path("h.csv"), jm.clements(2))["offsets"].tolist()

    assert offsets("left_theta", "left_phi") == offsets("H7", "=1+1") == [0, 1]
    assert offsets("phi_0", "theta_0") == [1, 0]
    with pytest.raises(ValueError, match="'left_phi' stands in the place of heater 0"):
        offsets("left_phi", "left_theta")
    with pytest.raises(ValueError, match="heater must be a real number, got 'H1'"):
        offsets("0", "H1")
