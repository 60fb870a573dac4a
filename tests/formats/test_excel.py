import re
import sys
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.samples import REUSED_FOLDER, A, B, data, matrices, refusal

from sgdip.formats.read import read_matrix

pytestmark = pytest.mark.filterwarnings("error::sgdip.common.errors.Note")


def test_sheets():
    with pd.ExcelWriter("a.xlsx") as book:
        pd.DataFrame({"About": ["Shot 47238"]}).to_excel(book, sheet_name="notes", index=False)
        pd.DataFrame(A, index=[3, 5, 8, 9]).to_excel(book, sheet_name="A", startrow=2, startcol=1)
        table = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=4), "t": B / 10, "signal": B})
        table.to_excel(book, sheet_name="shot 1", index=False)
    assert (read_matrix(Path("a.xlsx")) == A).all()
    assert data("a.xlsx:shot 1:signal") == data("a.xlsx:shot 1:3") == B.tolist()
    assert "It has 2 (t), 3 (signal); pick one, as in a.xlsx:shot 1:3" in refusal(data, "a.xlsx:shot 1")
    table.to_excel("b.xlsx")
    assert data("b.xlsx:signal") == B.tolist()


def test_a_formula_with_no_saved_result_is_no_empty_cell(monkeypatch):
    book = openpyxl.Workbook()
    for row in A:
        book.active.append([*row, "=A1+B1"])
    book.save("a.xlsx")
    assert "line 1, column 4: '=A1+B1' is not a number" in refusal(read_matrix, "a.xlsx")
    with ZipFile("a.xlsx") as before, ZipFile("b.xlsx", "w") as after:
        for member in before.namelist():
            after.writestr(member, re.sub(rb"<v ?/>|<v></v>", b"<v>3</v>", before.read(member)))
    assert (read_matrix(Path("b.xlsx")) == np.c_[A, [3] * 4]).all()
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "the excel extra" in refusal(read_matrix, "b.xlsx")


@settings(REUSED_FOLDER, max_examples=20)
@given(matrices(), st.booleans())
def test_any_sheet_comes_back(matrix, labelled):
    pd.DataFrame(matrix).to_excel("a.xlsx", header=labelled, index=labelled)
    assert np.allclose(read_matrix(Path("a.xlsx")), matrix, rtol=1e-15, atol=0)
