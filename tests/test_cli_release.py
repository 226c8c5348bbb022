"""Scripts written for the command of a release still run, and its output is still read."""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import pytest

from opsplit.cli import main

RELEASE = Path(__file__).parent / "release"
WRITTEN = sorted((RELEASE / "command").iterdir())  # By that command; NAME.npy holds the values.
LABELLED = sorted(set((RELEASE / "40553d4" / "command").iterdir()) - set(RELEASE.rglob("*.npy")))


@pytest.mark.parametrize("path", WRITTEN, ids=lambda path: path.name)
def test_its_output_is_read_and_written_unchanged(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    x = np.load(path.with_name(path.name.split(".")[0] + ".npy"))
    np.save("zero.npy", np.zeros((1, len(x))))
    for output in ("x.npy", path.name):
        assert (
            main(["project", "--null-space", "zero.npy", "--start", str(path), "-o", output]) == 0
        )
    np.testing.assert_array_equal(np.load("x.npy"), x, strict=True)
    assert capsys.readouterr().err == ""
    if path.suffix not in (".mat", ".npz"):  # Those hold a date.
        unpack = gzip.decompress if path.suffix == ".gz" else bytes
        assert unpack(Path(path.name).read_bytes()) == unpack(path.read_bytes())


@pytest.mark.parametrize("path", LABELLED, ids=lambda path: path.name)
def test_its_labelled_output_is_read_and_written_unchanged(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    x = np.load(path.with_name("labelled.npy"))
    np.save("zero.npy", np.zeros((1, len(x))))
    command = ["project", "--null-space", "zero.npy", "--start", str(path)]
    assert main([*command, "-o", "x.npy"]) == main([*command, "--labels", "-o", path.name]) == 0
    np.testing.assert_array_equal(np.load("x.npy"), x, strict=True)
    assert capsys.readouterr().err == ""
    unpack = gzip.decompress if path.suffix == ".gz" else bytes
    assert unpack(Path(path.name).read_bytes()) == unpack(path.read_bytes())


@pytest.mark.parametrize("folder", [RELEASE, RELEASE / "40553d4"], ids=["662ac08", "40553d4"])
def test_its_options_and_keys_remain(folder, tmp_path, capsys):
    promised = json.loads((folder / "command.json").read_text())
    main(["project", "--help"])
    assert set(promised["options"]) <= set(re.findall(r"--?[a-z-]+", capsys.readouterr().out))
    matrix = str(RELEASE / "command" / "counting.csv")
    assert main(["project", "--null-space", matrix, "-o", str(tmp_path / "x.npy"), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert set(promised["keys"]) <= set(summary)
    assert set(promised["set keys"]) <= set(summary["sets"][0])
    assert set(promised.get("input keys", ())) <= set(summary["inputs"][0])
