"""The public signatures let a type checker catch mistakes, and pass what the manual does."""

import re

from launch import ROOT
from mypy import api

PROGRAM = """
import numpy as np
import opsplit as o

A, x, X = np.eye(3), np.ones(3), o.Weighted([1, 2, 3])
sets = [o.NullSpace(A, X, solver="direct"), o.Support([True, False, True], X)]
o.project(x, sets, method="ryu", callback=lambda state: state.iterations > 3).error_estimate + 1
o.project(x, [o.Equations(A, x, 3), o.Projector(lambda v: v, x.shape)])
o.project(x, o.Intersection(U for U in sets))
o.Ryu([*sets, np.abs]).rate(0.5).operator_norm + 1
mine = o.Scheme([[1], [-1]], [{}, {0: 2.0}], np.array([[-2, 2]]), [1])
o.Splitting(sets, scheme=mine).scheme.check()
o.Splitting(sets, scheme="ryu")  # wrong
o.project(x, sets, method="ruy")  # wrong
o.project(x, [A])  # wrong
o.project(x, A)  # wrong
o.project(x, sets, maxiter=1e4)  # wrong
o.NullSpace(A, solver="dense")  # wrong
o.NullSpace(A, A)  # wrong
o.Sum([A])  # wrong
o.Ryu([A, A])  # wrong
o.friedrichs_angle(sets[0], A)  # wrong
o.check_projector(A)  # wrong
"""


def test_mypy_catches_exactly_the_mistakes(monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT)
    (script := tmp_path / "program.py").write_text(PROGRAM)
    report = api.run([str(script)])[0]
    wrong = {i for i, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"program.py:(\d+): error", report))) == wrong, report
