"""Frames saved in the ways that pandas offers are read rightly, or else questioned."""

import csv
import io
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from opsplit.cli import main

pd = pytest.importorskip("pandas")

LABELS = {
    "default": lambda rng, n: np.arange(n),
    "from one": lambda rng, n: np.arange(1, n + 1),
    "filtered": lambda rng, n: np.sort(rng.choice(3 * n, n, replace=False)),
    "sorted": lambda rng, n: rng.permutation(n),
    "codes": lambda rng, n: rng.choice(10**5, n, replace=False),
    "years": lambda rng, n: 2001 + np.arange(n),
    "dates": lambda rng, n: pd.date_range("2024-01-31", periods=n, freq="ME"),
    "words": lambda rng, n: rng.permutation(
        ["milk", "New York", "a, b", "x1", "Åby", "% fat", "it's", "two\nlines", "p; q", "Oslo"]
    )[:n],
}
VALUES = {
    "floats": lambda rng, m: rng.normal(size=m),
    "rounded": lambda rng, m: rng.normal(size=m).round(1),
    "integers": lambda rng, m: rng.integers(-9, 10, m),
    "counts": lambda rng, m: rng.integers(0, 500, m),
    "dummies": lambda rng, m: rng.random(m) < 0.5,
}
FORMATS = {
    "comma": {},
    "semicolon": {"sep": ";"},
    "decimal comma": {"sep": ";", "decimal": ","},
    "tab": {"sep": "\t"},
    "bar": {"sep": "|"},
    "blank": {"sep": " "},
    "quoted text": {"quoting": csv.QUOTE_NONNUMERIC},
    "xlsx": None,
}


def read_back(frame):
    return pd.read_csv(io.StringIO(frame.to_csv()))


# What is done to a frame, how it is then saved, and how many columns of labels that gives.
WAYS = {
    "plain": (lambda frame: frame, {}, 1),
    "no index": (lambda frame: frame, {"index": False}, 0),
    "no header": (lambda frame: frame, {"header": False}, 1),
    "neither": (lambda frame: frame, {"index": False, "header": False}, 0),
    "as R does": (lambda frame: frame, {"index_label": False}, 1),
    "reset": (lambda frame: frame.reset_index(), {}, 2),
    "reset, no index": (lambda frame: frame.reset_index(), {"index": False}, 1),
    "reset twice": (lambda frame: frame.reset_index().reset_index(), {"index": False}, 2),
    "saved twice": (read_back, {}, 2),
    "saved twice, no index": (read_back, {"index": False}, 1),
    "saved three times": (lambda frame: read_back(read_back(frame)), {}, 3),
}


def pick(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def save(frame, name, way, form):
    """Save a frame, and return the options that state its layout."""
    change, how, label_columns = WAYS[way]
    if FORMATS[form] is None:
        with open(name, "wb") as stream:
            change(frame).to_excel(stream, engine="openpyxl", **how)
    else:
        change(frame).to_csv(name, **how, **FORMATS[form])
    options = ["--label-columns", name, str(label_columns)]
    if not how.get("header", True):
        return [*options, "--as-data", name]
    return [*options, "--headings", name] if frame.columns.dtype.kind == "i" else options


def save_problem(rng, way, form):
    """Save A, b and perhaps a start. Return the command, its layout options and the answer."""
    m = rng.integers(3, 7)
    n = rng.integers(m + 1, 10)
    rows, columns = (pd.Index(LABELS[pick(rng, LABELS)](rng, size)) for size in (m, n))
    rows.name = pick(rng, [None, None, "id", "household"])
    kinds = [pick(rng, VALUES)] * n if rng.random() < 0.7 else [pick(rng, VALUES) for _ in range(n)]
    A = pd.DataFrame({j: VALUES[kind](rng, m) for j, kind in enumerate(kinds)}, rows)
    A.columns, M = columns, A.to_numpy(float)
    b, x0 = M @ rng.normal(size=n), np.zeros(n)
    command = ["--equations", "A", "b"]
    layout = save(A, "A", way, form)
    frame = pd.Series(b, rows, name=pick(rng, [None, "total"])).to_frame()
    layout += save(frame, "b", pick(rng, [way, "neither", "no index"]), form)
    if rng.random() < 0.3:
        x0 = rng.normal(size=n)
        command += ["--start", "x0"]
        layout += save(pd.Series(x0, columns).to_frame(), "x0", pick(rng, [way, "neither"]), form)
    layout += ["--decimal", "comma" if form == "decimal comma" else "point"]
    return command, layout, x0 + np.linalg.lstsq(M, b - M @ x0)[0]


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("way", WAYS)
def test_each_is_read_rightly_or_questioned(way, form, tmp_path, monkeypatch, capsys):
    if form == "xlsx":
        pytest.importorskip("openpyxl")
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng([list(WAYS).index(way), list(FORMATS).index(form)])
    for _ in range(6):
        command, layout, exact = save_problem(rng, way, form)
        code = main(["project", *command, "-q", "-o", "x.npy"])
        if said := capsys.readouterr().err:
            assert re.search(r"--(headings|row-names|label-columns|by-position|decimal)", said)
            code = main(["project", *command, *layout, "-q", "-o", "x.npy"])
            said = capsys.readouterr().err
        assert code == 0, said
        assert_allclose(np.load("x.npy"), exact, atol=1e-6)
