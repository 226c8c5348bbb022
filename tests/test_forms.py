"""Sets describe themselves, the planner reads only that, and solves leave nothing behind."""

import logging
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from launch import ROOT
from reference import gaussian, nearest

import opsplit as o
from opsplit.effects import encode
from opsplit.krylov import Accuracy, Goal, Projection, Tracker
from opsplit.spaces import vectors_of
from opsplit.subspaces.base import Described, form_of
from opsplit.subspaces.forms import Coordinates, Form, Link, Rows, Ties, ZeroMeans
from opsplit.systems import read_matrix


class Marginals(o.AffineSubspace):
    """Square tables with these row sums and column sums: a kind of set that `solve` never saw."""

    def __init__(self, rows, columns):
        ones, same = np.ones((1, rows.size)), sp.eye_array(rows.size)
        self.A, self.b = sp.vstack([sp.kron(same, ones), sp.kron(ones, same)]), np.r_[rows, columns]
        self._keep(Rows(read_matrix(self.A, (rows.size,) * 2), self.b))


class Hollow(Described):
    """Square tables with a zero diagonal."""

    def __init__(self, n):
        super().__init__(Coordinates(vectors_of((n, n)), ~np.eye(n, dtype=bool).ravel()))


def test_new_kinds_of_set_merge_with_the_others(rng, caplog):
    table, x0, tie = gaussian(rng, 7, 7) * (1 - np.eye(7)), gaussian(rng, 7, 7), gaussian(rng, 49)
    margins = Marginals(table.sum(axis=1), table.sum(axis=0))
    with caplog.at_level(logging.DEBUG, "opsplit"):
        result = o.project(x0, [margins, Hollow(7), o.Equations(tie, tie @ table.ravel())])
    A = np.vstack([margins.A.toarray(), np.eye(49)[::8], tie])
    np.testing.assert_allclose(
        result.x.ravel(), nearest(x0.ravel(), A, A @ table.ravel()), atol=1e-9
    )
    assert (result.method, result.iterations) == ("qr", 1)
    assert re.search(r"plan: auto on \[<Eliminated [^<]*\], for 3 sets", caplog.text)


def test_a_new_kind_of_set_merges_at_full_size(rng):
    n, (u, v, w) = 500, gaussian(rng, 3, 500)
    table = gaussian(rng, n, n) * (1 - np.eye(n))
    sets = [Marginals(table.sum(axis=1), table.sum(axis=0)), Hollow(n)]
    result = o.project(table + u[:, None] + v + np.diag(w), sets)
    np.testing.assert_allclose(result.x, table, atol=1e-8)
    assert result.method != "cg"


@pytest.mark.parametrize("weights", [None, np.arange(1.0, 13)])
def test_zero_means_of_one_factor(weights, rng):
    labels, x0 = np.arange(12) % 3, gaussian(rng, 12)
    X = vectors_of(12 if weights is None else o.Weighted(weights))
    U = Described(ZeroMeans(X, [encode(labels)[0]]))
    means = np.average(x0.reshape(4, 3), 0, None if weights is None else weights.reshape(4, 3))
    np.testing.assert_allclose(o.project(x0, [U]).x, x0 - means[labels], atol=1e-12)


def test_forms_refuse_what_they_cannot_describe():
    for sign in (2, 0.5, 1j):
        with pytest.raises(ValueError, match="1, -1 or 0"):
            Ties(vectors_of(2), [Link(np.array([0, 0]), np.array([1, sign]))])
    with pytest.raises(ValueError, match="mass matrix"):
        ZeroMeans(vectors_of(o.Weighted(mass=np.eye(2) + 0.1)), [encode([0, 0])[0]])


def test_solve_names_no_class_of_set():
    sets = [name for name in o.__all__ if hasattr(getattr(o, name), "project")]
    for path in (ROOT / "opsplit" / "solve").rglob("*.py"):
        assert not re.search(rf"\b({'|'.join(sets)})\b", path.read_text("utf-8")), path


def test_logging_is_silent_by_default(capsys, caplog):
    o.project(np.ones(3), [o.NullSpace([1, 1, 1])])
    assert not caplog.records and not any(capsys.readouterr())


class Inexact(Form):
    """The first axis. It admits an error of 1e-6 on vectors whose first entry is negative."""

    def project(self, block, pulse=None):
        noise = 1e-6 * any(x[0] < 0 for x in block)
        return Projection([x * [1, 0, 0] for x in block], Accuracy(noise))


@pytest.mark.parametrize("nest", [lambda U: U, lambda U: o.Intersection([U]), lambda U: o.Sum([U])])
def test_accuracy_travels_in_the_outcome_and_is_then_forgotten(nest):
    U = nest(Described(Inexact(vectors_of(3))))

    def estimate(sign):
        return o.project([sign, 2.0, 3.0], [U], throw=False).error_estimate

    easy, hard = estimate(1), estimate(-1)
    assert easy < 1e-14 and hard > 1e-6
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(estimate, [1, -1] * 50)) == [easy, hard] * 50


@pytest.mark.parametrize(
    "use",
    [
        lambda S: next(S.iterate(S.lift(np.ones(20)))),
        lambda S: S.operator @ np.ones(20),
        lambda S: S.shadow.H @ np.ones(40),
        lambda S: S.rate(),
        lambda S: o.friedrichs_angle(*S.subspaces),
    ],
)
def test_a_missed_inner_solve_is_raised_wherever_no_estimate_allows_for_it(use, rng):
    a, b = gaussian(rng, 2, 20)
    sets = [o.NullSpace([a, a + 1e-10 * b], rcond=0), o.Support(np.arange(20) > 3)]
    with pytest.raises(o.NotConvergedError, match="nearly dependent"):
        use(o.Ryu(sets))


def test_goals_and_outcomes_cannot_be_written_to():
    form, x = form_of(o.Equations([1, 1], 2)), np.zeros(2)
    goal = Goal(x, Tracker(form.space, x, linear=False), rtol=1e-8)
    (outcome,) = form.solve([goal])
    np.testing.assert_allclose(outcome.x, [1, 1])
    assert outcome.error <= goal.tolerance and (outcome.steps, outcome.cause) == (1, None)
    for value, field in ((goal, "rtol"), (outcome, "error")):
        with pytest.raises(AttributeError):
            setattr(value, field, 0.0)
