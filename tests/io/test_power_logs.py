"""Logs of drives and powers, as labs write them, and tables of drives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxmesh as jm
from jaxmesh._io import drive_table, power_log

HEADER = "port,drive_0,drive_1,power_0,power_1"


def read(text):
    Path("log.csv").write_text(text)
    return [part.tolist() for part in power_log.read(Path("log.csv"))]


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}\n1,2.5,3,0.1,1e-2",
        f"# chip 7\nlaser,1550 nm\n{HEADER}\n{HEADER}\n1,2.5,3,0.1,1e-2\n\n",
        "time;Power 2 (mW);Power 1 (mW);phi1 [V];theta1 [V];Input;note\n9:30;0,01;0,1;3;2,5;2;ok",
        "port drive[0] drive[1] power0(dBm) power1(dBm)\n1.0 2.5 3 -10 -20",
        f"{HEADER}\n,V,V,[dBm],mW\n1,2.5,3,-10,0.01",
        "port,drive_0_V,drive_1 V,power_0_mW,power_1/uW,power_1_std\n1,2.5,3,0.1,10,7",
        f"time,{HEADER}\ns since 1970,0-1,V,V,mW,uW\n9,1,2.5,3,0.1,10",
    ],
)
def test_one_reading_in_many_forms(text):
    assert read(text) == [[[2.5, 3]], [1], [[0.1, 0.01]]]


@pytest.mark.parametrize(
    "row",
    [
        '1,2.5,3,"1,234,567.5","12,000"',
        "1;2,5;3;1.234.567,5;12.000",
        "1;2,5;3;1\u202f234\u202f567,5;12 000",
        "1\t2.5\t3\t1'234'567.5\t12'000",
    ],
)
def test_separators_of_thousands(row):
    text = f"{HEADER.replace(',', row[1])}\n{row}"
    assert read(text) == [[[2.5, 3]], [1], [[1234567.5, 12000]]]


@given(st.integers(2, 5), st.integers(0, 2**31), st.sampled_from(",;\t"))
def test_what_pandas_writes_in_any_order_of_columns(n, seed, delimiter):
    random = np.random.default_rng(seed)
    drives, ports, powers = (
        random.random((3, n * n - n)),
        random.integers(0, n, 3),
        random.random((3, n)),
    )
    parts = (
        pd.DataFrame(x).add_prefix(name) for x, name in ((drives, "drive_"), (powers, "power_"))
    )
    table = pd.concat(parts, axis=1).assign(port=ports).sample(frac=1, axis=1, random_state=seed)
    assert read(table.to_csv(sep=delimiter)) == [x.tolist() for x in (drives, ports, powers)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2.5,3,0.1,0.2", "no line names the columns port, drive_0"),
        (HEADER, "no readings"),
        (f'{HEADER}\n0,1,2,"1,200",3', "decimals or thousands"),
        (f'{HEADER}\n0,1.500,2,"1,200",3', "one decimal mark"),
        ("port,theta_0,theta_1,phi_0,power_0,power_1\n0,1,1,1,1,1", "2 theta heaters and 1 phi"),
        (f"{HEADER},drive_3\n0,1,1,1,1,1", "line 1: drive_2 is missing.*column of zeros"),
        (f"{HEADER},power_1\n0,1,1,1,1,1", "power_1 comes twice"),
        ("port,drive_0 (V),drive_1 (mV),power_0,power_1\n0,1,1,1,1", "one unit"),
        (f"{HEADER}\n,mW,mW,V,V\n0,1,1,1,1", "take their square root"),
        (f"{HEADER}\n,V,V,mW,mA\n0,1,1,1,1", "powers must share one unit, got ma and mw"),
        (f"{HEADER}\n2,1,1,1,1", "line 2, column 1: the port must be from 0 to 1"),
        (f"{HEADER}\n0,1,1,1,1\n0,1,1,1", "line 3: it has 4 cells"),
        (f"{HEADER}\n0,1,5,1,1,1", "line 2: it has 6 cells"),
        (f"{HEADER}\n0,1,OVER,1,1", "line 2, column 3: drive_1 must be a real number, got 'OVER'"),
    ],
)
def test_a_bad_log_names_its_fault(text, message):
    with pytest.raises(ValueError, match=f"log.csv.*{message}"):
        read(text)


def test_a_table_of_drives_after_a_spreadsheet():
    Path("d.csv").write_bytes(drive_table.render(jm.reck(3), np.arange(6) / 4, 2.0, {}))
    table = pd.read_csv("d.csv")[::-1]
    assert table.loc[4, ["shifter", "column", "mode", "drive"]].tolist() == ["phi", 1, 1, 1]
    table.to_csv("d.csv", sep=";", decimal=",", encoding="utf-16")
    np.testing.assert_array_equal(jm.load("d.csv"), np.arange(6) / 4)
    for bad, message in ((table[1:], "no row for heater 5"), (table.assign(drive=3), "limit of 2")):
        bad.to_csv("d.csv")
        with pytest.raises(ValueError, match=message):
            jm.load("d.csv")


def test_an_empty_cell_is_an_output_that_was_not_read():
    header = "port;drive_0;drive_1;power_0 (dBm);power_1 (dBm)"
    Path("log.csv").write_text(f"{header}\n0;1,5;2;;-10\n1;1;2;10;\n1;1;2;NaN;0\n")
    np.testing.assert_allclose(
        power_log.read(Path("log.csv"))[2], [[np.nan, 0.1], [10, np.nan], [np.nan, 1]]
    )
    Path("log.csv").write_text(f"{header}\n0;;2;3;-10\n")
    with pytest.raises(ValueError, match="drive_0 must be a real number"):
        power_log.read(Path("log.csv"))
