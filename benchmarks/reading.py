"""The command's readers on large text files, beside SciPy's and NumPy's."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from opsplit.cli._readers.arrays import read_matrix
from opsplit.cli._readers.options import ReadOptions

from .measure import Report, duration, measure, table

ENTRIES, LINES = 3_000_000, 1_000_000


def sparse_matrix():
    rng = np.random.default_rng(0)
    places = np.sort(rng.integers(0, 500_000, ENTRIES)), rng.integers(0, 1_000_000, ENTRIES)
    return sp.coo_array((rng.standard_normal(ENTRIES), places))


def write_market(path, A):
    with path.open("wb") as stream:
        scipy.io.mmwrite(stream, A)


def write_csv(named, path, X):
    with path.open("w") as stream:
        stream.write("," * named + ",".join(f"x{j}" for j in range(X.shape[1])) + "\n")
        for i, row in enumerate(X):
            stream.write(f"r{i}," * named + ",".join(map(repr, row.tolist())) + "\n")


def csv(width, named, lines=LINES):
    """What makes the numbers, what writes them, and the peer that reads them."""
    columns = range(1, width + 1) if named else None
    return (
        lambda: np.random.default_rng(0).standard_normal((lines, width)),
        partial(write_csv, named),
        ("loadtxt", partial(np.loadtxt, delimiter=",", skiprows=1, usecols=columns)),
    )


FILES = {
    "Matrix Market, 3M entries": (sparse_matrix, write_market, ("mmread", scipy.io.mmread)),
    "CSV, 1M lines of 1 number": csv(width=1, named=False),
    "CSV, 1M lines of a name and 1 number": csv(width=1, named=True),
    "CSV, 1M lines of 4 numbers": csv(width=4, named=False),
    "CSV, 1M lines of a name and 4 numbers": csv(width=4, named=True),
    "CSV, 100 lines of 20,000 numbers": csv(width=20_000, named=False, lines=100),
}


def ours(path):
    return read_matrix(str(path), ReadOptions()).values


def compare(make, write, peer):
    """The numbers are made only in children, whose heap would otherwise distort the memory."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "numbers")
        measure(lambda: write(path, make()), budget=0)
        return [
            measure(partial(f, path), judge=partial(error, make), budget=3) for f in (ours, peer)
        ]


def error(make, found):
    exact = make()
    return float(abs(found.reshape(exact.shape) - exact).max())


def cell(found):
    return found.failure or f"{duration(found.seconds)}, {found.megabytes:.0f} MB"


def run():
    rows, speeds = [], []
    for name, (make, write, (peer_name, peer)) in FILES.items():
        own, theirs = compare(make, write, peer)
        assert own.value == 0, name
        speeds.append(theirs.seconds / own.seconds)
        rows.append([name, cell(own), f"`{peer_name}`: {cell(theirs)}"])
    chart = {"Reading text files: mmread or loadtxt": speeds}
    return Report(table(["File", "opsplit", "Peer"], rows), "", chart)
