"""Labelled tables: what is a label, how files are matched, and what is said when in doubt."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from opsplit.cli import main
from opsplit.cli._errors import InputError
from opsplit.cli._labels import Axis
from opsplit.cli._readers.arrays import read_matrix
from opsplit.cli._readers.options import ReadOptions

ROLES = {"A": "--equations A b", "C": "--null-space C", "x0": "--start x0", "w": "--weights w"}


def save(name, text):
    Path(name).write_text(text.replace(" / ", "\n") + "\n", "utf-8")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """Save the files, solve, and return the point, if any, and what went to standard error."""

    def run(options="", **files):
        for name, text in files.items():
            save(name, text)
        words = " ".join(ROLES.get(name, "") for name in files)
        code = main(f"project {words} -o x.npy --json {options}".split())
        out, said = capsys.readouterr()
        run.summary = json.loads(out)
        assert code in (0, 2)
        return np.load(run.summary["output"]) if code == 0 and "-o" not in options else None, said

    return run


@pytest.mark.parametrize(
    ("text", "names", "headings"),
    [
        (",x,y / a,7,2 / b,3,4", "a|b", "x|y"),
        ("eq,x,y / a,7,2 / b,3,4", "a|b", "x|y"),
        ("a,7,2 / b,3,4", "a|b", ""),
        ("a 7 2 / b 3 4", "a|b", ""),
        ("x,y, / 7,2 / 3,4", "", "x|y"),
        ("x,y / 7,2, / 3,4,", "", "x|y"),
        ("Table 1 /  / ,x,y / a,7,2 / b,3,4", "a|b", "x|y"),
        ("% note,1,2 / eq,x,y / a,7,2 / b,3,4", "a|b", "x|y"),
        (",,x,y, / ,a,7,2, / ,b,3,4,", "a|b", "x|y"),
        (",,x,y / ,0,7,2 / ,1,3,4", "0|1", "x|y"),
        (";x;y / Rome, Italy;7,0;2 / St. Gallen;3;4", "Rome, Italy|St. Gallen", "x|y"),
        ("\tx 1\tx 2 / New York\t7\t2 / Zone 1 2\t3\t4", "New York|Zone 1 2", "x 1|x 2"),
        ('"","x","y" / "a, ""b""",7,2 / "# c",3,4', 'a, "b"|# c', "x|y"),
        ('"x" "y" / "a b" 7 2 / "% c" 3 4', "a b|% c", "x|y"),
        ('"x" "y" / "a" 7,0 2 / "b" 3 4', "a|b", "x|y"),
        ('"0" "1" / "a" 7 2 / "b" 3 4', "a|b", "0|1"),
        ("x y / a 7 2 / b 3 4", "a|b", "x|y"),
        ("V1 V2 / 1 7 2 / 2 3 4", "1|2", "V1|V2"),
        ("mass\tcost / 1\t7\t2 / 2\t3\t4", "1|2", "mass|cost"),
        (",x,y / % fat,7,2 / # note / item #2,3,4 # note", "% fat|item #2", "x|y"),
        (",x #1,x #2 / 5,7,2 / 9,3,4", "5|9", "x #1|x #2"),
        ("x,y #2 / 7,2 / 3,4", "", "x|y #2"),
        ("x,y # note / 7,2 / 3,4", "", "x|y"),
        ("2024-01,2024-02 / 7,2 / 3,4", "", "2024-01|2024-02"),
        ("% fat,protein / 7,2 / 3,4", "", "% fat|protein"),
        ("# x y / 7 2 / 3 4", "", "x|y"),
        (",x,x' / NA,7,2 / 1st,3,4", "NA|1st", "x|x'"),
        (",x,y / % a,7,2 / 5,3,4", "% a|5", "x|y"),
        ("x,y / % a,7,2 / b,3,4", "% a|b", "x|y"),
        (",x,y / a,7,2 / 5,3,4", "a|5", "x|y"),
        ("day,x,y / 2024-01-01,7,2 / 2024-01-02,3,4", "2024-01-01|2024-01-02", "x|y"),
        (",2020,2025 / 0,7,2 / 1,3,4", "0|1", "2020|2025"),
        (",0.5,1.5 / a,7,2 / b,3,4", "a|b", "0.5|1.5"),
        ('"","0.5","5""" / "9",7,2 / "4",3,4', "9|4", '0.5|5"'),
        ("name,2020,2021 / a,7,2 / b,3,4", "a|b", "2020|2021"),
        (",x,y / 2020–21,7,2 / Åby,3,4", "2020–21|Åby", "x|y"),
    ],
)
def test_layouts(text, names, headings):
    save("f", text)
    table = read_matrix("f", ReadOptions())
    assert_array_equal(table.values, [[7, 2], [3, 4]])
    assert ["|".join(Axis(table, axis).labels()) for axis in (0, 1)] == [names, headings]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y / 1,2 / Total,2", "line 3, column 1: 'Total' is not a number.*--row-names C"),
        ("x,y / $1,2 / $3,4", "line 2, column 1"),
        ("eq,x,y / a,True,about 1 / b,False,4", "line 2, column 3: 'about 1'"),
        ("x,y / True,about 1 / False,4", "line 2, column 2: 'about 1'"),
        ("x,y / NA,2 / NA,4", "line 2, column 1"),
        (",x,y / a,, / b,3,4", "line 2, column 2"),
        (",x,y / a,1,z / b,3,4", "line 2, column 3: 'z'"),
        (",x,y / a,1 / b,3,4", "line 3: has 3 cells"),
        (",x,y / a,1,2 / % b,3,NA", "line 3, column 3"),
        (",5,3 / 4,5,6", "line 1, column 1: the cell is empty"),
        ("a 1,5 / b 2,5", "ambiguous.*--decimal"),
    ],
)
def test_a_bad_cell_is_not_taken_for_a_label(run, text, message):
    x, said = run(C=text)
    assert x is None and said.startswith("opsplit: error: C")
    with pytest.raises(InputError, match=message):
        read_matrix("C", ReadOptions())


def test_every_file_is_matched_by_label(run, rng):
    A, C, b, w = (
        rng.normal(size=(3, 6)),
        rng.normal(size=(1, 6)),
        rng.normal(size=3),
        np.arange(1, 7),
    )
    x0, unknowns, equations = rng.normal(size=(6, 2)), np.array([*"uvwxyz"]), np.array([*"abc"])

    def table(X, rows, columns, shuffle_columns=True):
        i, j = rng.permutation(len(rows)), np.roll(np.arange(len(columns)), shuffle_columns)
        lines = [["", *np.array(columns)[j]], *([rows[k], *map(str, X[k, j])] for k in i)]
        return " / ".join(map(",".join, lines))

    x, said = run(
        A=table(A, equations, unknowns, False),
        b=table(b[:, None], equations, ["b"]),
        C=table(C, ["d"], unknowns),
        x0=table(x0, unknowns, ["p", "q"], False),
        w=table(w[None], ["weight"], np.char.upper(unknowns)),
    )
    M, residual = np.r_[A, C], np.r_[b, 0][:, None] - np.r_[A, C] @ x0
    assert_allclose(x, x0 + (M / w).T @ np.linalg.solve(M / w @ M.T, residual), atol=1e-7)
    assert said == ""
    assert run.summary["inputs"][2] == {
        "file": "C",
        "role": "matrix",
        "equations": 1,
        "unknowns": 6,
        "labelled": ["equations", "unknowns"],
        "reordered": True,
    }


SYSTEM = ",x,y / sum,1,1 / diff,1,-1"


@pytest.mark.parametrize(
    ("files", "point"),
    [
        ({"A": SYSTEM, "b": "name,value / diff,2 / sum,6"}, [4, 2]),
        ({"A": SYSTEM, "b": "name,0 / diff,2 / sum,6"}, [4, 2]),
        ({"A": SYSTEM, "b": "diff,sum / 2,6"}, [4, 2]),
        ({"A": SYSTEM, "b": '"diff",2 / "sum",6'}, [4, 2]),
        ({"A": SYSTEM, "b": "V1,6 / V2,2"}, [4, 2]),
        ({"C": ",0,1,2 / a,1,0,0", "x0": ",v / 0.0,1 / 0.5,2 / 1.0,3"}, [0, 2, 3]),
        ({"C": "V1,V2 / 1,0", "x0": ",v / 2020-01-01,1 / 2020-01-02,2"}, [0, 2]),
        ({"A": SYSTEM, "b": "6 / 2"}, [4, 2]),
        ({"A": SYSTEM, "b": "0 / 2"}, [1, -1]),
        ({"A": ",x,y / 0,1,1 / 1,1,-1", "b": '"x" / "1" 6 / "2" 2'}, [4, 2]),
        ({"A": ",x,y / 0,1,1 / 1,1,-1", "b": ",0 / 1,2 / 0,6"}, [4, 2]),
        ({"A": ",x,y / a,1,1 / a,1,-1", "b": "a,6 / a,2"}, [4, 2]),
        ({"A": ",x,y / a,1,1 / A,1,-1", "b": "A,2 / a,6"}, [4, 2]),
        ({"A": "# x,y / 1,1", "b": "3", "C": "# y,x / 1,-2"}, [1, 2]),
        ({"A": "1,2,3 / 2,1,0", "b": "14 / 4", "x0": "1 / 2 / 3"}, [1, 2, 3]),
    ],
)
def test_matching_without_a_word(run, files, point):
    x, said = run(**files)
    assert_allclose(x, point, atol=1e-7)
    assert said == ""


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"A": SYSTEM, "b": "sum,6 / dif,2"}, "b: has the label 'dif', which A lacks"),
        ({"A": SYSTEM, "b": "sum,6"}, "b: lacks the label 'diff'"),
        ({"C": SYSTEM, "x0": "x,1 / y,1 / z,1"}, "x0: has the label 'z', which C lacks"),
        ({"C": "x,x,y / 1,1,1", "w": "y,1 / x,1 / x,2"}, "'x' is used more than once"),
        ({"C": "p,q / 1,1", "x0": "x,1 / y,1", "w": "x,1 / z,1"}, "w: has the label 'z'"),
    ],
)
def test_labels_that_partly_match_are_refused(run, files, message):
    x, said = run(**files)
    assert x is None and message in said and "--by-position" in said


def test_layout_options_on_binary_files(run):
    np.savez("T.npz", T=[[1, 1, 1], [1, 2, -1]])
    assert_allclose(run("--null-space ./T.npz:T --triplets T.npz:T", x0="4 / 0")[0], [2, 2])
    assert run.summary["sets"][0]["matrix"] == "./T.npz:T"
    assert "not a text table" in run("--null-space T.npz --row-names T.npz")[1]


def test_by_position(run):
    assert_allclose(run("--by-position", A=SYSTEM, b="diff,6 / other,2")[0], [4, 2])


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"A": "x,y / 1,1", "b": "3", "C": "y,x / 1,-2", "x0": "5 / 6"}, "x0 has no labels"),
        ({"C": "x,y / 1,1", "x0": "x,y / 1.5,2 / 3,4"}, "--transpose x0"),
        ({"C": "eq,x / a,about 1 / b,2"}, "C: line 2 is read as the headings"),
        ({"C": "x,y / kg,m / 1,1"}, "C: line 2 is read as the headings"),
        ({"C": ",x,y / a,1,1 / # b,1,-1"}, "--row-names C"),
        ({"C": "# run A / 1 1", "x0": "# run B / 3 4"}, "go by position"),
    ],
)
def test_warnings(run, files, message):
    x, said = run(**files)
    assert x is not None and message in said
    assert said == "".join(f"opsplit: warning: {text}\n" for text in run.summary["warnings"])


@pytest.mark.parametrize(
    ("text", "option", "as_data", "otherwise"),
    [
        ("0,1,2 / 1,1,1", "--headings", (2, 3), (1, 3)),
        ("1,2,3,4 / 1,1,1,5", "--headings", (2, 4), (1, 4)),
        ("country,2020,2021 / a,1,1", "--headings", (2, 2), (1, 2)),
        ("id,x,y / 17,1,1 / 5,1,-1", "--row-names", (2, 3), (2, 2)),
        ("name,5,10 / a,1,1", "--headings", (2, 2), (1, 2)),
        ("t,x / 2020,1 / 2021,5", "--row-names", (2, 2), (2, 1)),
        ("mass,cost / 17,1,1 / 5,1,-1", "--row-names", (2, 3), (2, 2)),
        ("#,x,y / 1,1,1", "--row-names", (1, 3), (1, 2)),
        ("level_0,x,y / 0,1,1", "--row-names", (1, 3), (1, 2)),
        ("at,x,y / 7,1,0 / 2,1,1 / 4,0,1", "--row-names", (3, 3), (3, 2)),
        ("0,1.5,1 / 1,1,-1", "--row-names", (2, 3), (2, 2)),
        ("mass cost / 1 1.5 1 / 2 1 -1", "--row-names", (2, 3), (2, 2)),
        ("i,j,x / 1,1,1 / 1,2,-1", "--triplets", (2, 3), (1, 2)),
        ("1 1 1 / 1 5 -1 / 2 2 0.5", "--triplets", (3, 3), (2, 5)),
    ],
)
def test_numbers_that_may_be_labels(run, text, option, as_data, otherwise):
    for given, shape in ("", as_data), ("--as-data C", as_data), (f"{option} ./C", otherwise):
        said = run(given, C=text)[1]
        assert tuple(run.summary["inputs"][0][key] for key in ("equations", "unknowns")) == shape
        assert said == "" if given else f"{option} C" in said and "--as-data C" in said


def test_numbered_columns_in_both_files(run):
    files = {"A": "0,1,2 / 1,1,1", "b": "0 / 6"}
    said = run(**files)[1]
    assert "--headings A" in said and "--headings b" in said
    assert_allclose(run("--headings A --headings b", **files)[0], [2, 2, 2])


def test_a_misfit_names_the_option_that_may_mend_it(run):
    files = {"A": SYSTEM, "b": "id,b / 1,6 / 2,2"}
    assert "--headings b" in run(A=SYSTEM, b="0 / 6 / 2")[1]
    assert "--row-names b" in run(**files)[1]
    assert_allclose(run("--row-names b", **files)[0], [4, 2])


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("1 1 1 / 1 2 0.5 / 1 2 0.5", ""),
        ("0,0,1 / 0,1,1", "--zero-based"),
        ("value,col,row / 1,1,1 / 1,2,1", ""),
        ('"","i","j","x" / "1",1,1,1 / "2",1,2,1', ""),
    ],
)
def test_triplets_take_their_empty_ends_from_other_files(run, text, option):
    x, said = run(f"--triplets A {option}", A=text, b="6 / 0", x0="1 / 1 / 7")
    assert_allclose(x, [3, 3, 7])
    assert said == ""


@pytest.mark.parametrize(
    ("options", "text", "message"),
    [
        ("--triplets C", "1,1,1 / 0,1,1", "C, triplet 2: indices must be whole numbers"),
        ("--triplets C", "0,1,1", "--zero-based"),
        ("--triplets C", "1,1.5,1", "whole numbers"),
        ("--triplets C", "1,1", "three columns"),
        ("--triplets C", "1,1e12,1", "past the limit"),
        ("--zero-based", "1,1", "add --triplets"),
        ("--headings D", "1,1", "--headings D: it is not an input"),
        ("--labels", "x,y / 1,1", "x.npy: --labels needs a name that ends in .csv"),
        ("--labels -o x.csv", "1,1", "no input file has labels"),
    ],
)
def test_options_that_do_not_fit(run, options, text, message):
    assert message in run(options, C=text)[1]
    assert [path.name for path in Path().iterdir()] == ["C"]


@pytest.mark.parametrize("ending", ["csv", "tsv", "txt", "csv.gz"])
@pytest.mark.parametrize("names", [["% fat", 'a, "b"', "Å #1", "5"], ["7", "5", "0", "1"]])
@pytest.mark.parametrize("points", [["x"], ["2020", "2021"]])
def test_written_labels_are_read_back(run, ending, names, points):
    x0 = np.array([[1.0, 2], [3, 4], [0.1, 5], [-1, 6]])[:, : len(points)]
    with open("x0", "w", encoding="utf-8", newline="") as file:
        rows = ([name, *row] for name, row in zip(names, x0, strict=True))
        csv.writer(file).writerows([["", *points], *rows])
    run(f"--start x0 --labels -o x.{ending}", C="1,0,0,0")
    table = read_matrix(f"x.{ending}", ReadOptions())
    assert [Axis(table, axis).labels() for axis in (0, 1)] == [names, points]
    assert_allclose(table.values, x0 * [[0], [1], [1], [1]], atol=1e-12)
    assert not table.questions


@pytest.mark.parametrize(
    ("headings", "names"),
    [
        ('"X2020","X2021"', ("2021", "2020")),
        ("whole.milk,sour.cream", ("sour cream", "whole milk")),
        ("01,02", ("2", "1")),
        ("10,20", ("20.0", "10.0")),
        ("100000,250000", ("2.5e+05", "1e+05")),
        ("whole milk,SKU-1", ("sku_1", "whole_milk")),
        ('"X..fat","salt"', ("salt", "% fat")),
        ('"NA.","DE"', ("DE", "NA")),
        ('"X_a","b"', ("b", "_a")),
        ('"X.1","X1e.05"', ("1e+05", "-1")),
        ('"X02","X01"', ("01", "02")),
        ("X1.0,X2.50", ("2.5", "1")),
        ("X.1.0,X0.5", ("0.50", "-1")),
        ('"X0.333333333333333","X0.666666666666667"', (2 / 3, 1 / 3)),
    ],
)
def test_labels_that_a_program_has_respelt_are_matched(run, headings, names):
    x, said = run(A=f",{headings} / mass,1,1", b="10", x0=",v / {},1 / {},5".format(*names))
    assert_allclose(x, [7, 3])
    assert not said


@pytest.mark.parametrize(
    ("files", "options", "exact"),
    [
        ({"A": ",x,y / a,1,0 / b,0,1", "b": ",name,value / 0,b,2 / 1,a,1"}, "", [1, 2]),
        ({"A": '"","eq","x","y" / "1","a",1,0 / "2","b",0,1', "b": "b,2 / a,1"}, "", [1, 2]),
        ({"A": ",Unnamed: 0,x,y / 0,0,1,1 / 1,1,0.05,0.3", "b": "10 / 1.5"}, "", [6, 4]),
        ({"A": '"","X","x","y" / "1",1,1,1 / "2",2,0.05,0.3', "b": "10 / 1.5"}, "", [6, 4]),
        ({"A": ",11,21 / 11,1,0 / 21,0,2", "b": ",b / 21,4 / 11,1"}, "", [1, 2]),
        ({"A": '"11" "21" / "11" 1 0 / "21" 0 2', "b": ",b / 21,4 / 11,1"}, "", [1, 2]),
        ({"A": "i,j,x / 1,1,1 / 2,2,2", "b": ",b / 2,4 / 1,1"}, "--triplets A", [1, 2]),
        ({"A": "i,j,x / 1,1,1 / 2,2,2", "b": ",b / 2.0,4 / 1.0,1"}, "--triplets A", [1, 2]),
        ({"A": "i,j,x / 1,1,1 / 2,2,2", "b": ",b / 02,4 / 01,1"}, "--triplets A", [1, 2]),
        ({"A": ",x,y / 1,1,0 / 2,0,2", "b": ",b / 2.0,4 / 1.0,1"}, "", [1, 2]),
        ({"A": ",x,y / 0,1,0 / 1,0,2", "b": ",b / 1.0,1 / 2.0,4"}, "", [1, 2]),
        ({"A": "variable,equation,coef / 2,1,1 / 1,2,2", "b": "2 / 2"}, "--triplets A", [1, 2]),
    ],
)
def test_frames_as_they_are_saved_by_default(run, files, options, exact):
    x, said = run(options, **files)
    assert_allclose(x, exact)
    assert not said


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ({"C": "11,21 / 1,-1", "x0": ",v / 21,3 / 11,1"}, "--headings C"),
        ({"C": '"101","205","150" / 1,-1,0'}, "--headings C"),
        ({"C": '"dose","x" / "0.5",1 / "2.5",1'}, "--row-names C"),
        ({"C": "11,21,31 / 0.5,-0.5,0"}, "--headings C"),
        ({"C": ",101,205 / n,1,1", "x0": "hh,weight / 205,3 / 101,1"}, "--row-names x0"),
        ({"C": "at,x,y / 2,1,0 / 3,-1,1 / 1,0,-1"}, "--row-names C"),
        ({"C": "sector,x,y / 101,1,0 / 105,-1,1 / 110,0,-1"}, "--row-names C"),
        ({"C": "fat,salt / 1,2", "x0": "salt_kg,1 / fat_kg,2"}, "labels do not match"),
        ({"C": "fat,salt / 1,2", "x0": "mean_salt,1 / mean_fat,2"}, "labels do not match"),
        ({"C": "2020-01-01,2020-02-01 / 1,2", "x0": "Feb-20,1 / Jan-20,2"}, "labels do not match"),
        ({"C": "nutrient,9001,17,342 / fat,0.05,0.3,0.1", "x0": "1 / 2 / 3"}, "--headings C"),
        ({"A": ",x,y / 1,1,0 / 0,0,1", "b": "5 / 6"}, "A: its labels are numbers out of order"),
        ({"C": "flow_a,flow_b / 1,2", "x0": "start_b,1 / start_a,2"}, "labels do not match"),
        ({"C": "x2,x1 / 1,2", "x0": ",v / 1,5 / 2,6"}, "numbers out of order"),
        ({"C": "Jan 2020,Feb 2020 / 1,2", "x0": "Feb-20,1 / Jan-20,2"}, "labels do not match"),
        ({"C": "milk (kg),egg (kg) / 1,2", "x0": "EggKg,1 / MilkKg,2"}, "labels do not match"),
        ({"C": "Jan 2020,Feb 2020 / 1,2", "x0": ",v / 202002,1 / 202001,2"}, "labels do not match"),
        ({"C": "Q1 2020,Q2 2020 / 1,2", "x0": "2020Q2,1 / 2020Q1,2"}, "labels do not match"),
        ({"C": "S9,S10 / 1,2", "x0": "S010,1 / S009,2"}, "labels do not match"),
        ({"C": "<U+043C>,<U+0441> / 1,2", "x0": "с,1 / м,2"}, "UTF-8"),
        ({"A": "1,0 / 0,1", "b": ",b / 02,5 / 01,6"}, "numbers out of order"),
        ({"C": "ìîë,ñëè / 1,2", "x0": "сли,1 / мол,2"}, "UTF-8"),
        ({"C": "1,2", "x0": ",v / 1,5 / 0,6"}, "numbers out of order"),
        ({"A": ",m,f / x,1,0.05 / y,1,0.3", "b": "m,10 / f,1.5"}, "--transpose A"),
        ({"A": "m,f / 1,0.05 / 1,0.3", "b": "f,10 / m,1.5"}, "--transpose A"),
    ],
)
def test_what_another_file_or_a_pattern_puts_in_doubt(run, files, warning):
    x, said = run("--decimal point", **files)
    assert x is not None and warning in said


@pytest.mark.parametrize("first", [0, 1])
def test_codes_that_count_with_leading_zeros(run, first):
    A = " / ".join(f'"{i:02}",{i}' for i in range(1, 13))
    b = " / ".join(f'"{i - 1 + first}",{5 * i}' for i in range(1, 13))
    x, said = run(A=f'"","x" / {A}', b=f'"","b" / {b}')
    assert_allclose(x, [5])
    assert not said


def test_names_that_number_the_rows_of_triplets_out_of_order(run):
    x, said = run("--triplets A", A="i,j,x / 1,1,1 / 2,2,2", b=",b / node 2,4 / node 1,1")
    assert x is not None and "numbers out of order" in said


@pytest.mark.parametrize("C", [",a,,c / r,1,0,0", "a,,c / 1,0,0", '"","a"," ","c" / "r",1,0,0'])
def test_headings_of_which_one_is_empty_are_matched(run, C):
    x, said = run(C=C, x0=",v / c,3 / a,1 / ,2")
    assert_allclose(x, [0, 2, 3])
    assert not said
    x, said = run(C=C, x0=",v / c,3 / a,1 / b,2")
    assert_allclose(x, [0, 1, 2])
    assert "go by position" in said


@pytest.mark.parametrize(
    ("own", "other"),
    [(("0.50", "0.25"), ("0.5", "0.25")), (("0.0001", "-1.0"), ("1e-04", "-1"))],
)
def test_decimal_labels_are_matched_by_value(run, own, other):
    x, said = run(A=",x,y / {},1,0 / {},0,1".format(*own), b=",v / {1},2 / {0},1".format(*other))
    assert_allclose(x, [1, 2])
    assert not said


@pytest.mark.parametrize("names", [("Zürich_2020", "Genf_2020"), ("p", "q"), ("0-17", "18-64")])
def test_unrelated_labels_go_by_position_and_are_questioned(run, names):
    for option in "", "--by-position":
        x, said = run(option, A=",x,y / Zürich,1,0 / Genf,0,1", b=",v / {},1 / {},2".format(*names))
        assert_allclose(x, [1, 2])
        assert not said if option else "--by-position" in said


def test_signs_as_row_names(run):
    assert_allclose(run(A=",x,y / +,1,1 / -,1,-1", b=",v / -,2 / +,6")[0], [4, 2])


def test_placeholder_headings_do_not_settle_an_order(run):
    x, said = run(C="V1,V2 / 1,-1", x0="x,4 / y,0", w="y,1 / x,3")
    assert_allclose(x, [3, 3], atol=1e-7)
    assert "C has other labels, and w and x0 have theirs in different orders" in said


def test_row_numbers_as_r_spells_them(run):
    n = 100_001
    A = " / ".join(f"{i},{i},1" for i in range(1, n + 1))
    b = " / ".join(f'"{"1e+05" if i == 100_000 else i}",{i}.5' for i in range(n, 0, -1))
    x, said = run("--triplets A", A=A, b=f'"","b" / {b}')
    assert_allclose(x, np.arange(1, n + 1) + 0.5)
    assert not said


@pytest.mark.parametrize(
    ("files", "option"),
    [
        ({"C": "year,x,y / 2020,1,1 / 2021,0.5,0", "x0": "y,1 / x,2"}, "--row-names C"),
        ({"A": "food,2001,2002 / mass,1,1 / fat,0.5,0", "b": "fat,1 / mass,2"}, "--headings A"),
    ],
)
def test_a_label_that_is_missing_names_the_option_that_may_mend_it(run, files, option):
    x, said = run(**files)
    assert x is None and option in said
    x, said = run(option, **files)
    assert x is not None and not said


@pytest.mark.parametrize(
    ("A", "option"),
    [
        ('"","age","x","y" / "1","0-17",1,0 / "2","18-64",0,2', "--label-columns A 2"),
        ('age,x,y / "(0, 17]",1,0 / "(17, 64]",0,2', "--row-names A"),
        ('"0-17" "18-64" / "a" 1 0 / "b" 0 2', "--headings A"),
    ],
)
def test_bands_as_labels_name_the_option_that_reads_them(run, A, option):
    x, said = run(A=A, b="1 / 4")
    assert x is None and option in said
    assert_allclose(run(option, A=A, b="1 / 4")[0], [1, 2])


@pytest.mark.parametrize(
    ("files", "remedy"),
    [
        ({"A": "dose,x,y / 0.5,1,0 / 2.5,0,1", "b": ",v / 2.5,2 / 0.5,1"}, "--row-names A"),
        ({"C": ",X.1,X2.5 / a,1,1", "x0": "dose,v / 2.5,3 / -1,1"}, "--row-names x0"),
        ({"A": ",t,x,y / 0,19,1,0 / 1,20,0,1", "b": ",v / 20,2 / 19,1"}, "--label-columns A 2"),
        ({"C": ",01,02 / a,1,1", "x0": "02,3.5 / 01,1.5"}, "the labels of C"),
    ],
)
def test_a_column_that_holds_the_labels_of_another_file(run, files, remedy):
    assert remedy in run(**files)[1]


@pytest.mark.parametrize(
    ("headings", "names"),
    [("CD4.,CD4..1", ("CD4-", "CD4+")), ("X.,X..1", "-+"), ("Zurich,Koln", ("Köln", "Zürich"))],
)
def test_labels_that_lost_their_signs_or_accents_get_a_warning(run, headings, names):
    _, said = run(C=f",{headings} / mass,1,1", x0=",v / {},1 / {},5".format(*names))
    assert "labels do not match" in said


@pytest.mark.parametrize("A", ["test,x,y / +,1,0 / -,0,2", '"x" "y" / "+" 1 0 / "-" 0 2'])
def test_a_minus_sign_as_the_last_row_name(run, A):
    assert_allclose(run(A=A, b=",v / -,4 / +,1")[0], [1, 2])


@pytest.mark.parametrize(
    ("b", "option"),
    [("2.5,4.5 / 0.5,1.5", "--row-names b"), ("2.5,0.5,7 / 4.5,1.5,0", "--headings b")],
)
def test_a_right_side_under_decimal_labels_names_the_option(run, b, option):
    A = ",x,y / 0.5,1,0 / 2.5,0,1" + " / 7,0,0" * ("7" in b)
    x, said = run(A=A, b=b)
    assert x is None and option in said
    assert_allclose(run(option, A=A, b=b)[0], [1.5, 4.5])


def test_missing_values_after_an_index_are_no_names(run):
    x, said = run("--row-names C", C=",x,y,z / 0,NaN,1,0 / 1,NaN,0,1")
    assert x is None and "not finite" in said


def test_signs_as_r_headings(run):
    assert_allclose(run(C='"+" "-" / "a" 1 0', x0=",v / -,4 / +,1")[0], [0, 4])


def test_numbered_unknowns_cast_no_doubt_on_data_that_count(run):
    x, said = run(C="x1,x2,x3 / 1,0,0", x0="3.0,0.5 / 1.0,0.5 / 2.0,0.5")
    assert_allclose(x, [[0, 0], [1, 0.5], [2, 0.5]])
    assert not said


def test_a_line_of_sizes_among_triplets(run):
    assert "gives the sizes" in run("--triplets C", C="2 3 2 / 1 1 1 / 2 3 5")[1]


@pytest.mark.parametrize("row", ["fat,5%,30%", "cost,$5,$6"])
def test_a_first_row_that_is_not_plain_numbers_is_refused(run, row):
    x, said = run(C=f",a,b / {row} / eq,1,-1")
    assert x is None and "line 2" in said


def test_respelling_does_not_join_labels_that_differ(run):
    assert "'age>5'" in run(C="age<5,all / 1,2", x0="all,1 / age>5,2")[1]
    assert_allclose(run(C="x2,x1 / 1,0", x0='"","x" / "1",5 / "2",6')[0], [0, 6])


@pytest.mark.parametrize(
    ("A", "options"),
    [
        ("Unnamed: 0,x,y / 0,1,1 / 1,1,-1", ""),
        (",Unnamed: 0.1,Unnamed: 0,x,y / 0,0,4,1,1 / 1,1,9,1,-1", ""),
        ("Unnamed: 0\tname\tx\ty / 0\tNew York\t1\t1 / 1\tRome\t1\t-1", ""),
        (",id,x,y / 0,7,1,1 / 1,5,1,-1", "--label-columns A 2"),
        ("id,town,x,y / 7,Oslo,1,1 / 5,Rome,1,-1", "--label-columns A 2"),
        ("land;town;x;y / NO;Oslo;1;1 / IT;Rome;1;-1", "--label-columns A 2"),
        (",id,y / 0,1,1 / 1,1,-1", "--label-columns A 1"),
        (",y / 1,1 / 1,-1", "--label-columns A 0"),
        ("Unnamed: 0,y / 1,1 / 1,-1", "--as-data A"),
        ('"","age","x","y" / "1","0-17",1,1 / "2","18-64",1,-1', "--row-names A"),
    ],
)
def test_columns_of_labels(run, A, options):
    x, said = run(options, A=A, b="6 / 2")
    assert_allclose(x, [4, 2])
    assert not said


@pytest.mark.parametrize(
    ("options", "C", "message"),
    [
        ("", ",index,x,y / 0,0,1,1 / 1,1,1,-1", "--label-columns C 2, and if not, --label-c"),
        ("--row-names C", ",id,x,y / 0,5,1,1", "--label-columns C 2"),
        ("", "id,town,x / 7,Oslo,1", "--label-columns C 2"),
        ("--label-columns C 2", "p,q,x / a,u,1 / b,u,2", "has repeats"),
        ("--label-columns C 2", "a,1", "leaves it no numbers"),
        ("--label-columns C -1", "a,1", "expected a number of columns"),
        ("--label-columns C 0 --row-names C", "a,1", "contradicts"),
        ("--row-names C", "5 / 6", "--row-names does not apply"),
        ("--headings C", "5,6", "--headings does not apply"),
        ("--triplets C --zero-based", "0,1,2 / 0,0,1.5", "--headings C"),
    ],
)
def test_what_an_option_leaves_open_or_cannot_do(run, options, C, message):
    assert message in run(options, C=C)[1]


def test_triplets_do_not_confirm_a_length_that_they_were_stretched_to(run):
    assert "--headings b" in run("--triplets A", A="1,1,1 / 2,2,1", b="0 / 1.5 / 0")[1]


def test_a_decimal_comma_is_not_split_to_fit(run):
    files = {"A": "2001;2002;2003 / 1,5;0;0", "b": "value / 4,5"}
    assert "--headings A" in run(**files)[1]
    x, said = run("--decimal comma", **files)
    assert x is None and "--headings A" in said
    assert_allclose(run("--decimal comma --headings A", **files)[0], [3, 0, 0])
    assert "--decimal comma" in run(A=files["A"], b="4,5")[1]


@pytest.mark.parametrize(
    ("text", "values", "headings"),
    [
        ("x,y / True,2 / False,4", [[1, 2], [0, 4]], "x|y"),
        ("True,False / False,False", [[1, 0], [0, 0]], ""),
        ("TRUE;1,5 / FALSE;2", [[1, 1.5], [0, 2]], ""),
        ("1,5 true 2,5 / 2 false 1", [[1.5, 1, 2.5], [2, 0, 1]], ""),
        (",x,y / on,TRUE,FALSE / eq,1,-1", [[1, 0], [1, -1]], "x|y"),
        ("True / False / True", [[1], [0], [1]], ""),
        (",x / True,2 / False,4", [[2], [4]], "x"),
        ("sex,False,True / f,3,4 / m,5,6", [[3, 4], [5, 6]], "False|True"),
        ("true,fitted / 1,2", [[1, 2]], "true|fitted"),
        ("true / 1.5 / 2", [[1.5], [2]], "true"),
        ("True values / 1,2,3", [[1, 2, 3]], ""),
    ],
)
def test_true_and_false(text, values, headings):
    save("f", text)
    table = read_matrix("f", ReadOptions())
    assert_array_equal(table.values, values)
    assert "|".join(Axis(table, 1).labels()) == headings


DESIGN = ",all,smoker / ann,True,True / bob,True,False / eve,True,False"


def test_a_design_matrix_is_transposed_with_its_labels(run):
    files = {"A": DESIGN, "b": "smoker,3 / all,9", "x0": "eve,1 / ann,1 / bob,3"}
    x, said = run(**files)
    assert x is None and "--transpose A" in said
    x, said = run("--transpose ./A", **files)
    assert_allclose(x, [3, 4, 2])
    assert not said


def test_transposing_other_inputs(run):
    np.save("C.npy", [[1], [-1], [0]])
    x, said = run("--null-space C.npy --transpose C.npy --transpose x0", x0="2,0,5 / 0,-4,-1")
    assert_allclose(x, [[1, -2], [1, -2], [5, -1]])
    x, said = run("--triplets C --transpose C", C="1,1,1 / 2,1,-1", x0="2 / 0 / 5")
    assert_allclose(x, [1, 1, 5])
    assert not said


def test_layout_options_speak_of_the_file_before_it_is_transposed(run):
    files = {"A": "hh,all / 7,1 / 3,1 / 5,1", "b": "6"}
    assert "--row-names A" in run("--transpose A", **files)[1]
    assert_allclose(run("--transpose A --row-names A", **files)[0], [2, 2, 2])


FORMULAS = ["=SUM(A1)", "+x", "-y", "@z", "=1+1", "+x'", "-1-1", "-", "+49"]
HARMLESS = ["'x", "x", "'90", "-1.5", "x'", '"a" b']


@pytest.mark.parametrize(("ending", "delimiter"), [("csv", ","), ("tsv", "\t"), ("txt", " ")])
@pytest.mark.parametrize("guard", ["", "'"], ids=["as releases wrote them", "guarded"])
def test_written_labels_stay_text_and_are_read_whole(run, ending, delimiter, guard):
    names = FORMULAS + HARMLESS
    with open("x0", "w", newline="") as file:
        rows = [[guard * (name in FORMULAS) + name, i + 0.5, 0] for i, name in enumerate(names)]
        writer = csv.writer(file, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows([["", f"{guard}=A1", f"{guard}@b"], *rows])
    np.save("zero.npy", np.zeros((1, len(names))))
    assert not run(f"--null-space zero.npy --start x0 --labels -o x.{ending}")[1]
    with open(f"x.{ending}", newline="") as file:
        top, *rows = csv.reader(file, delimiter=delimiter)
    assert top == ["", "'=A1", "'@b"]
    assert [row[0] for row in rows] == [f"'{name}" for name in FORMULAS] + HARMLESS

    with open("C", "w", newline="") as file:
        csv.writer(file).writerows([["", *names[::-1]], ["none", *[0] * len(names)]])
    x, said = run(f"--null-space C --start x.{ending}")
    assert_array_equal(x[::-1, 0], np.arange(len(names)) + 0.5)
    assert not said


def test_a_label_that_a_release_wrote_without_its_apostrophe_still_matches(run):
    x, said = run(C=",'s-Hertogenbosch,Ede / r,1,0", x0=",v / Ede,1 / s-Hertogenbosch,2")
    assert_allclose(x, [0, 1])
    assert not said
