"""Excel workbooks: their sheets, dates, formulas and merged cells, and the limits on their size."""

import datetime
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from opsplit.cli import main
from opsplit.cli._errors import InputError
from opsplit.cli._labels import Axis
from opsplit.cli._readers.arrays import read_matrix
from opsplit.cli._readers.options import ReadOptions

openpyxl = pytest.importorskip("openpyxl")

SHEET = "xl/worksheets/sheet1.xml"
SYSTEM = [[None, "x", "y"], ["sum", 1, 1], ["diff", 1, -1]]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(merged=(), hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save("f.xlsx")


def patch(member, old, new):
    """Change the saved workbook in a way that openpyxl does not offer."""
    with zipfile.ZipFile("f.xlsx") as archive:
        parts = {
            name: archive.read(name).decode().replace(" />", "/>") for name in archive.namelist()
        }
    parts[member] = parts[member].replace("<v></v>", "<v/>")
    assert old in parts[member]
    parts[member] = parts[member].replace(old, new)
    with zipfile.ZipFile("f.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)


def read(name="f.xlsx", **options):
    return read_matrix(name, ReadOptions(**options))


def labels(table):
    return [Axis(table, axis).labels() for axis in (0, 1)]


def test_sheets_are_matched_by_label_and_take_options(capsys):
    save(A=[["at", "sum", "diff"], [7, 1, 1], [3, 1, -1]], b=[["diff", 2], ["sum", 6]])
    options = "--row-names f.xlsx:A --transpose f.xlsx:A -o x.npy"
    assert main(f"project --equations f.xlsx:A f.xlsx:B {options}".split()) == 0
    assert_allclose(np.load("x.npy"), [4, 2])
    assert not capsys.readouterr().err


def test_a_sheet_is_named_unless_only_one_is_in_use():
    save(Sheet1=[], A=SYSTEM, lists=[[5]], hidden=["lists"])
    assert_array_equal(read().values, [[1, 1], [1, -1]])
    assert_array_equal(read("f.xlsx:lists").values, [[5]])
    with pytest.raises(InputError, match="has no sheet 'b'; it holds Sheet1, A, lists"):
        read("f.xlsx:b")
    with pytest.raises(InputError, match="f.xlsx:Sheet1: is empty"):
        read("f.xlsx:Sheet1")
    save(A=SYSTEM, b=[[5]])
    with pytest.raises(InputError, match="holds A, b; name one, as in f.xlsx:A"):
        read()


def test_titles_margins_comments_and_awkward_labels():
    rows = [[None, 'a; "b"', "two\nlines"], ["1,5\tkg", 1e-7, True], ["# of cars", 1.234, False]]
    save(merged=["A1:D1"], A=[["Budget, 2024"], [], *([None, *row] for row in rows), ["# end"]])
    table = read(row_names=frozenset(["f.xlsx"]))
    assert_array_equal(table.values, [[1e-7, 1], [1.234, 0]])
    assert labels(table) == [["1,5 kg", "# of cars"], ['a; "b"', "two lines"]]


def test_dates_are_labels_and_no_numbers():
    days = [datetime.date(2024, 1, 31), datetime.datetime(2024, 2, 1, 6, 30)]
    save(A=[["day", *days], [days[0], 1, 2], [days[1], 3, 4]])
    assert labels(read()) == [["2024-01-31", "2024-02-01 06:30:00"]] * 2
    save(A=[["x", "y"], [1, 2], [3, days[0]]])
    with pytest.raises(InputError, match="line 3, column 2: '2024-01-31' is not a number"):
        read()


def test_the_decimal_option_concerns_only_numbers_stored_as_text():
    save(A=[[1.234, 5], ["1\xa0000", "1,234"]])
    with pytest.raises(InputError, match="ambiguous.*--decimal"):
        read()
    assert_array_equal(read(decimal=",").values, [[1.234, 5], [1000, 1.234]])
    assert_array_equal(read(decimal=".").values, [[1.234, 5], [1000, 1234]])


@pytest.mark.parametrize(
    ("merged", "last", "message"),
    [
        (["B3:C3"], -1, "line 3, column 3: the cell is empty"),
        ([], None, "line 3, column 3: the cell is empty"),
        ([], "#DIV/0!", "line 3"),
    ],
)
def test_cells_without_a_number_are_refused(merged, last, message):
    save(merged, A=[*SYSTEM[:2], ["diff", 1, last]])
    with pytest.raises(InputError, match=message):
        read()


def test_formulas_need_a_saved_result():
    save(A=[[1, "=A1-1"], [5, 6]])
    with pytest.raises(InputError, match="cell B1: its formula has no saved result"):
        read()
    patch(SHEET, "<v/>", "<v>0</v>")  # As XlsxWriter leaves every formula.
    with pytest.raises(InputError, match="cell B1: its formula has no saved result"):
        read()
    patch("xl/workbook.xml", ' fullCalcOnLoad="1"', "")
    assert_array_equal(read().values, [[1, 0], [5, 6]])


def test_a_wrong_statement_of_the_size_loses_no_rows():
    save(A=SYSTEM)
    patch(SHEET, 'ref="A1:C3"', 'ref="A1:B2"')
    assert_array_equal(read().values, [[1, 1], [1, -1]])


def test_the_size_limit():
    save(A=[[1.5] * 10] * 10)
    assert read(max_size=100).values.shape == (10, 10)
    with pytest.raises(InputError, match="past the limit of 99.*--max-size"):
        read(max_size=99)
    save(A=[{10_000: 1}, *[[1]] * 10_000])
    with pytest.raises(InputError, match="x 10000, past the limit.*--max-size"):
        read(max_size=10**6)


def test_a_zip_bomb_is_refused_before_it_is_parsed(monkeypatch):
    save(A=SYSTEM)
    patch(SHEET, "<sheetData>", "<sheetData>" + " " * 10**7)
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *_, **__: pytest.fail("parsed"))
    with pytest.raises(InputError, match="zip bomb"):
        read()
    with pytest.raises(InputError, match="raise --max-size"):
        read(max_size=100)


def test_a_damaged_workbook():
    save(A=SYSTEM)
    patch(SHEET, "</sheetData>", "")
    with pytest.raises(InputError, match="f.xlsx: is truncated or damaged"):
        read()


def test_the_missing_extra_is_named(monkeypatch):
    save(A=SYSTEM)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r'f.xlsx: .*pip install "opsplit\[xlsx\]"'):
        read()
