"""Programs written against a release still run.

The folder `release` holds the promises of 662ac08, and has a folder for each later release.
"""

import copy
import inspect
import pickle
import pkgutil
import re
import sys

import numpy as np
import pytest
import scipy.linalg as la
from launch import ROOT, mpiexec
from reference import gaussian, nearest

import opsplit as o

RELEASES = {
    "662ac08": ROOT / "tests" / "release",
    "40553d4": ROOT / "tests" / "release" / "40553d4",
}
MANUAL = {
    f"{release}-{page}": code
    for release, folder in RELEASES.items()
    for page, code in re.findall(
        r"^### (.*?)\n(.*?)(?=^### |\Z)", (folder / "manual.txt").read_text("utf-8"), re.M | re.S
    )
}


def check_interface(distributed):
    texts = [(folder / "interface.txt").read_text() for folder in RELEASES.values()]
    for line in "".join(texts).splitlines():
        name, rest = re.fullmatch(r"([\w.]+)(.*)", line).groups()
        if name.startswith("opsplit.mpi") != distributed:
            continue
        found = pkgutil.resolve_name(name)
        if rest.startswith(" < "):
            assert issubclass(found, pkgutil.resolve_name(rest[3:])), line
        elif rest:
            then = inspect.signature(eval(f"lambda {rest[1:-1]}: None")).parameters
            now = inspect.signature(found).parameters
            kept = [p.replace(annotation=p.empty) for p in now.values() if p.name in then]
            kept = [p.replace(default=...) if repr(p.default) == "<factory>" else p for p in kept]
            assert kept == list(then.values()), line
            added = [p for p in now.values() if p.name not in then]
            assert all(p.kind is p.KEYWORD_ONLY and p.default is not p.empty for p in added), line


def test_names_and_signatures():
    check_interface(distributed=False)
    code, output = mpiexec(1, __file__)  # importing opsplit.mpi would start MPI in this process
    assert code == 0, output


@pytest.mark.parametrize("page", MANUAL)
def test_its_manual_runs(page, tmp_path, monkeypatch):
    script = tmp_path / "page.py"
    script.write_text(MANUAL[page], "utf-8")
    if page.endswith("mpi.md"):
        code, output = mpiexec(2, "-m", "mpi4py", script, cwd=tmp_path)
        assert code == 0, output
    else:
        monkeypatch.chdir(tmp_path)
        exec(compile(MANUAL[page], str(script), "exec"), {"__name__": "page"})


@pytest.mark.parametrize(("release", "multipliers"), [("662ac08", None), ("40553d4", [[3.0]])])
def test_its_pickled_result_loads(release, multipliers):
    result = pickle.loads((RELEASES[release] / "result.pickle").read_bytes())
    assert result.multipliers is multipliers or np.allclose(result.multipliers, multipliers)
    assert isinstance(result, o.Result) and result.status is o.Status.CONVERGED
    np.testing.assert_allclose(result.x, [-2, -1, 3])
    assert vars(result).keys() == vars(o.project([1.0], [o.Support([True])])).keys()


class Polynomials(o.Space):
    """Of degree under five, with the integral over [0, 1], through the five documented methods."""

    gram = la.hilbert(5)

    def _load(self, x, name):
        return [np.pad(x.coef, (0, 5 - len(x)))], lambda block: np.polynomial.Polynomial(block[0])

    def _inner(self, x, y):
        return x @ self.gram @ y

    def _combine(self, *terms):
        return sum(a * x for a, x in terms)

    def _random(self, rng, eps=None):
        return rng.standard_normal(5)

    def _call(self, function, x, name):
        return self._load(function(np.polynomial.Polynomial(x)), name)[0][0]


class Vanishing(o.Subspace):
    def __init__(self, at, space):
        super().__init__(space)
        self.row = at ** np.arange(5)
        self._form = self._checks = self._parts = "a subclass's own attribute"

    def _project(self, p):
        kernel = np.polynomial.Polynomial(la.solve(self.space.gram, self.row))
        return p - kernel * (self.row @ p.coef / (self.row @ kernel.coef))


@pytest.mark.parametrize("method", ["auto", "cg", "ryu", "malitsky-tam"])
def test_a_space_and_a_subspace_of_the_users_own(method, rng):
    X, p = Polynomials(), np.polynomial.Polynomial(gaussian(rng, 5))
    sets = [Vanishing(at, X) for at in (0.0, 0.3, 0.9)]
    exact = nearest(p.coef, np.array([U.row for U in sets]), np.zeros(3), X.gram)
    for given in (sets, [o.Intersection(sets[:2]), sets[2].complement().complement()]):
        x = o.project(p, given, method=method, rtol=1e-7).x
        assert X.norm(x - np.polynomial.Polynomial(exact)) <= 1e-7 * X.norm(p)
    assert sets[0].complement().space is X


class FirstAxis(o.Subspace):
    """It skips the constructor, and answers for any attribute, as wrappers do."""

    def __init__(self, scale=1.0):
        self.space, self.scale = o.Euclidean(3), scale

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        return lambda x: x

    def _project(self, x):
        return self.scale * x * [1, 0, 0]


def test_a_subclass_is_asked_only_for_what_it_defines():
    np.testing.assert_allclose(o.project([1.0, 2, 3], [FirstAxis()]).x, [1, 0, 0])


def test_a_copy_of_a_subspace_is_probed_on_its_own():
    right = Vanishing(0.5, Polynomials())
    wrong, p = copy.copy(right), np.polynomial.Polynomial(np.ones(5))
    wrong._project = (lambda self, p: 2 * p).__get__(wrong)
    o.project(p, [right])
    with pytest.raises(ValueError, match="idempotence"):
        o.project(p, [wrong])


def test_a_subclass_may_take_its_complement_before_it_is_complete():
    class Early(o.Subspace):
        def __init__(self):
            super().__init__(2)
            self.other = self.complement()
            self.mask = np.array([1, 0])

        def _project(self, x):
            return x * self.mask

        def __repr__(self):
            return f"Early({self.mask})"

    np.testing.assert_allclose(Early().other @ np.ones(2), [0, 1])


def test_a_subclass_of_intersection_passes_its_own_options():
    class Unchecked(o.Intersection):
        def __init__(self, subspaces, *, label):
            super().__init__(subspaces, check=False)

    calls = []
    P = o.Projector(lambda x: calls.append(x) or x, 2)
    Unchecked(iter([P]), label="mine") @ np.ones(2)
    assert len(calls) == 1


def test_a_subclass_of_a_built_in_space_is_a_space_of_its_own():
    class Doubled(o.Euclidean):
        def _inner(self, x, y):
            return 2 * np.vdot(x, y)

    own = o.NullSpace([1j, 1], Doubled(2))
    assert isinstance(own.space, Doubled) and own.space.dtype == complex
    with pytest.raises(ValueError, match="Doubled"):
        o.project(np.ones(2), [own, o.Support([True, False])])


@pytest.mark.parametrize("effects", [False, True])
def test_the_first_callback_has_an_estimate_for_all_columns(effects, rng):
    A, seen = gaussian(rng, 30, 300), []
    groups = [o.GroupConstant(rng.integers(40, size=300)).complement() for _ in range(3)]
    sets = groups if effects else [o.NullSpace(A, solver="iterative")]
    o.project(gaussian(rng, 300, 3), sets, callback=lambda step: seen.append(step.error_estimate))
    assert seen and np.isfinite(seen).all()


if __name__ == "__main__":
    sys.exit(check_interface(distributed=True))
