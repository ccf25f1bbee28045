"""Matrices in Excel workbooks."""

import datetime
import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import haar

import jaxmesh as jm

DAY = datetime.date(2026, 1, 2)


def write(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("u.xlsx")


def rewrite(pattern, replacement):
    """Change the workbook's XML into what another program would have written."""
    with zipfile.ZipFile("u.xlsx") as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    assert any(re.search(pattern, text) for text in members.values())
    with zipfile.ZipFile("u.xlsx", "w") as archive:
        for name, text in members.items():
            archive.writestr(name, re.sub(pattern, replacement, text))


@pytest.mark.parametrize("labels", [False, True])
@pytest.mark.parametrize("target", [haar(3), haar(3).real[:2], np.eye(3)[::-1]])
def test_whatever_pandas_writes(target, labels):
    pd.DataFrame(target).to_excel("u.xlsx", header=labels, index=labels, startrow=2, startcol=1)
    assert_allclose(jm.load_matrix(Path("u.xlsx").rename("u.dat")), target, rtol=1e-15)


@pytest.mark.parametrize(
    "rows",
    [
        [[0.5, "0.25-2i"], [" 3 ", "i"]],
        [[0.5, "0,25\N{MINUS SIGN}2i"], [3, "i"]],
        [["Measured on", DAY], [], [None, "in 1", "in 2"], ["a", 0.5, "0.25-2j"], ["b", 3, "1j"]],
        [[DAY], ["# at 1550 nm", 20], [None, 0.5, "0.25-2i"], [None, 3, "i"]],
    ],
)
def test_text_titles_and_labels(rows):
    write(U=rows)
    assert jm.load_matrix("u.xlsx").tolist() == [[0.5, 0.25 - 2j], [3, 1j]]


def test_sheets_by_name():
    write(Notes=[["Wavelength", 1550]], Re=[[5, 6]])
    assert jm.load_matrix("u.xlsx").tolist() == [[5, 6]]
    write(Re=[[5, 6]], Im=[[7, 8]])
    assert jm.load_matrix("u.xlsx", name="Re", imag_name="Im").tolist() == [[5 + 7j, 6 + 8j]]
    for name in (None, "re"):
        with pytest.raises(ValueError, match=r"one of Re \(1, 2\), Im \(1, 2\)"):
            jm.load_matrix("u.xlsx", name=name)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[5, 6], [7, "=A1*2"]], "cell B2 is a formula with no stored result"),
        ([["=1/2", "=1/3"], [7, 8]], "cell A1 is a formula"),
        ([[5, 6], [7, 8], ["=1/2", "=1/3"]], "cell A3 is a formula"),
        ([[5, DAY], [7, 8]], "cell B1 is a date"),
        ([[DAY, DAY], [7, 8]], "cell A1 is a date"),
        ([["#DIV/0!", "#N/A"], [7, 8]], "cell A1 has the error #DIV/0!"),
        ([[5, 6], [True, 8]], "cell A2 has 'True'"),
        ([[None] * 26 + [5, 6], [None] * 26 + [7]], "cell AB2 is empty"),
        ([["re", "im"], [5, 6]], "row 1 names real and imaginary"),
        ([[5, 6], {"XFD": 7}], "a matrix has at most 4096"),
    ],
)
def test_a_bad_cell_is_refused_by_its_place(rows, message):
    write(U=rows)
    with pytest.raises(ValueError, match=f"u.xlsx, sheet 'U': {message}"):
        jm.load_matrix("u.xlsx")


def test_a_formulas_result_counts_once_it_was_calculated():
    write(U=[[5, 6], ["=A1-5", 8]])
    rewrite(r"</f><v ?/>|</f><v></v>", "</f><v>0</v>")  # XlsxWriter's placeholder
    with pytest.raises(ValueError, match="cell A2 is a formula"):
        jm.load_matrix("u.xlsx")
    rewrite('fullCalcOnLoad="1"', "")
    assert jm.load_matrix("u.xlsx").tolist() == [[5, 6], [0, 8]]


def test_a_sheet_that_understates_its_extent():
    write(U=[[5, 6], [7, 8]])
    rewrite("A1:B2", "A1:A1")
    assert jm.load_matrix("u.xlsx").tolist() == [[5, 6], [7, 8]]


def test_a_workbook_that_cannot_be_read(monkeypatch):
    write(U=[["a" * 30_000], [5, 6]])
    with pytest.raises(ValueError, match="past the limit"):
        jm.load_matrix("u.xlsx", max_bytes=2 * Path("u.xlsx").stat().st_size)
    rewrite("</sheetData>", "")
    with pytest.raises(ValueError, match="damaged workbook"):
        jm.load_matrix("u.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        jm.load_matrix("u.xlsx")


def test_other_spreadsheets_get_advice():
    Path("u.xls").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1").ljust(512, b"\0"))
    with zipfile.ZipFile("u.ods", "w") as archive:
        archive.writestr("content.xml", "")
    for path in ("u.xls", "u.ods"):
        with pytest.raises(ValueError, match=r"save it as \.xlsx"):
            jm.load_matrix(path)
