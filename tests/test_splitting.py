"""The schemes beyond the paper's, their cost, their layouts, and resolvents."""

import tracemalloc
from itertools import islice

import numpy as np
import pytest
from dense_splittings import enough_steps, malitsky_tam, onto_fixed, random_projectors, ryu
from numpy.testing import assert_allclose, assert_array_equal
from reference import gaussian, mass_matrix, onto_intersection

import opsplit
from opsplit import DouglasRachford, MalitskyTam, Projector, Ryu

BOTH = pytest.mark.parametrize("method", [Ryu, MalitskyTam])
DENSE = {Ryu: ryu, MalitskyTam: malitsky_tam}


def step_at(splitting, z0, k, relaxation=0.5):
    return next(islice(splitting.iterate(z0, relaxation), k, None))


@BOTH
@pytest.mark.parametrize("n", [3, 4, 7])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("mass", [None, np.diag(np.arange(1.0, 6)), mass_matrix(5)])
def test_operators_and_adjoints(rng, method, n, dtype, mass):
    P = random_projectors(rng, 5, [4, 3] + [4] * (n - 2), dtype, mass)
    space = (
        opsplit.Euclidean(5, dtype) if mass is None else opsplit.Weighted(mass=mass, dtype=dtype)
    )
    splitting, (T, M) = method([Projector(P_i, space) for P_i in P]), DENSE[method](P)
    for operator, expected in ((splitting.operator, T), (splitting.shadow, M)):
        x, y = (gaussian(rng, size, 2, dtype=dtype) for size in expected.shape[::-1])
        assert_allclose(operator @ x, expected @ x, atol=1e-12)
        assert_allclose(operator.H @ y, expected.conj().T @ y, atol=1e-11)
    lifted = None if mass is None else np.kron(np.eye(n - 1), mass)
    z = gaussian(rng, len(T), dtype=dtype)
    assert_allclose(splitting.fixed_points() @ z, onto_fixed(T, lifted) @ z, atol=1e-10)


@pytest.mark.parametrize("method", [Ryu, MalitskyTam, DouglasRachford])
def test_two_sets_give_douglas_rachford(rng, method):
    U, V = random_projectors(rng, 5, [3, 3])
    identity, splitting = np.eye(5), method([Projector(U), Projector(V)])
    classical = V @ (2 * U - identity) + identity - U
    assert_allclose(splitting.relaxed(0.5).matmat(identity), classical, atol=1e-14)


@BOTH
@pytest.mark.parametrize("n", [2, 3, 4, 6])
def test_a_lifted_start_tends_to_the_projection(rng, method, n):
    P, x0 = random_projectors(rng, 25, [23] * n), rng.standard_normal(25)
    splitting, exact = method(map(Projector, P)), onto_intersection(P) @ x0
    step = step_at(splitting, splitting.lift(x0), enough_steps(DENSE[method](P)[0], 0.5))
    assert_allclose(step.shadow, [exact] * n, atol=1e-10)


def test_malitsky_tam_takes_linear_work():
    class Counting(opsplit.Euclidean):
        terms = 0

        def _combine(self, *terms):
            self.terms += len(terms)
            return super()._combine(*terms)

        def _update(self, *terms):
            self.terms += len(terms)
            return super()._update(*terms)

    n, space, calls = 2000, Counting(2), []
    U = Projector(lambda x: calls.append(1) or x, space)
    T, z = MalitskyTam([U] * n).operator, np.ones(2 * (n - 1))
    T.H @ (T @ z)
    assert len(calls) == 2 * n
    assert n < space.terms <= 12 * n


@BOTH
def test_building_on_ten_million_unknowns_computes_nothing(method):
    def forbidden(x):
        raise AssertionError("a projector was called")

    tracemalloc.start()
    try:
        splitting = method([Projector(forbidden, 10**7) for _ in range(3)])
        built = splitting.operator, splitting.relaxed(0.5).H, splitting.fixed_points()
        shadow = splitting.shadow
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1e6  # one vector takes 8e7 bytes
    assert {A.shape for A in built} == {(2 * 10**7, 2 * 10**7)}
    assert shadow.shape == (3 * 10**7, 2 * 10**7)


@BOTH
@pytest.mark.parametrize("dims", [(1,), (2,), (5,), (2, 2), (2, 3, 2)])
@pytest.mark.parametrize("columns", [(), (1,), (2,), (3,)])
def test_layouts(rng, method, dims, columns):
    size = np.prod(dims)
    P = random_projectors(rng, size, [max(size - 1, 1)] * 3)
    splitting, (T, M) = method([Projector(P_i, dims) for P_i in P]), DENSE[method](P)
    z0 = rng.standard_normal((2 * size, *columns))
    z1, kept = (z0 + T @ z0) / 2, z0.copy()
    blocks = z0.reshape(2, *dims, *columns)
    for start in (z0, blocks, list(blocks), np.asfortranarray(blocks)):
        step, shape = step_at(splitting, start, 1), (-1, *np.shape(start)[1:])
        assert_allclose(step.governing, z1.reshape(shape), atol=1e-14, strict=True)
        assert_allclose(step.shadow, (M @ z1).reshape(shape), atol=1e-14, strict=True)
    assert_array_equal(z0, kept)
    x0 = blocks[0]
    assert_array_equal(splitting.lift(x0), [x0, x0 * (method is MalitskyTam)])


def test_a_flat_point_lifts_and_iterates_in_a_shaped_space(rng):
    mask = rng.random((3, 4)) < 0.5
    splitting, x0 = Ryu([opsplit.Support(mask)] * 3), rng.standard_normal(12)
    assert_allclose(step_at(splitting, splitting.lift(x0), 60).shadow, [x0 * mask.ravel()] * 3)


@pytest.mark.parametrize(
    ("given", "kept"), [(int, float), (np.float32, np.float32), (complex, complex)]
)
def test_precision_is_kept(given, kept):
    splitting = Ryu([opsplit.Support([True, False, True])] * 3)
    step = step_at(splitting, splitting.lift(np.ones(3, given)), 2)
    assert step.governing.dtype == step.shadow.dtype == kept


def test_steps_are_new_memory(rng):
    splitting = Ryu(map(Projector, random_projectors(rng, 4, [3] * 3)))
    z0 = rng.standard_normal((2, 4))
    steps = splitting.iterate(z0)
    first = next(steps)
    assert_array_equal(first.governing, z0)
    first.governing[:] = first.shadow[:] = np.nan
    assert_array_equal(next(steps).governing, step_at(splitting, z0, 1).governing)


def shrink(x, by=1.0):
    return np.sign(x) * np.maximum(np.abs(x) - by, 0)


@BOTH
def test_resolvents_find_a_zero_of_the_sum(rng, method):
    """``½‖x - y‖² + ‖x‖₁`` on a support is least at the shrunk, masked `y`."""
    y, mask = 3 * rng.standard_normal(8), np.arange(8) < 5
    splitting = method([lambda x: (x + y) / 2, shrink, opsplit.Support(mask)])
    shadow = step_at(splitting, rng.standard_normal((2, 8)), 300).shadow
    assert_allclose(shadow, [shrink(y) * mask] * 3, atol=1e-10)


@BOTH
def test_a_resolvent_need_not_be_a_proximal_map(rng, method):
    skew, y = np.array([[0.0, 2], [-2, 0]]), np.array([1.0, 3])
    resolvents = [lambda x: np.linalg.solve(np.eye(2) + skew, x), lambda x: (x + y) / 2, np.copy]
    shadow = step_at(method(resolvents), np.zeros(4), 300).shadow
    assert_allclose(shadow, np.tile(np.linalg.solve(np.eye(2) + skew, y), 3), atol=1e-10)


def test_a_complex_vector_reaches_a_resolvent_whole():
    y = np.array([3 + 4j, 0.3j])
    splitting = DouglasRachford([lambda x: (x + y) / 2, shrink], 2)
    shadow = step_at(splitting, splitting.lift(y), 100).shadow
    assert_allclose(shadow, [[2.4 + 3.2j, 0]] * 2, atol=1e-10)


@BOTH
@pytest.mark.parametrize("tau", [0.5, 2])
def test_proximal_operators(rng, method, tau):
    pyproximal = pytest.importorskip("pyproximal")
    y = 3 * rng.standard_normal((3, 4))
    terms = [pyproximal.L2(b=y.ravel()), pyproximal.L1(sigma=0.5), pyproximal.Box(-1, 2)]
    splitting = method(terms, tau=tau)
    shadow = step_at(splitting, splitting.lift(y), 400).shadow
    assert_allclose(shadow, [shrink(y, 0.5).clip(-1, 2)] * 3, atol=1e-10)


def test_what_needs_linearity_refuses_resolvents():
    members = [opsplit.Support([True, False]), shrink, opsplit.Support([True, True])]
    splitting = Ryu(members)
    for name in ("operator", "shadow", "fixed_points", "rate", "best_relaxation"):
        with pytest.raises(TypeError, match=rf"{name} needs linear.*subspaces\[1\]"):
            getattr(splitting, name)()
    with pytest.raises(TypeError, match="relaxed needs linear"):
        splitting.relaxed(0.5)
    with pytest.raises(TypeError, match=r"subspaces\[1\].*iterate"):
        opsplit.project(np.ones(2), members)


LINE = opsplit.Support([True, False, False])


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (lambda: Ryu([LINE]), ValueError, "1 members; expected two or more"),
        (lambda: DouglasRachford([LINE] * 3), ValueError, "3 members; expected 2"),
        (lambda: Ryu(LINE), TypeError, "expected a list"),
        (lambda: Ryu([shrink, LINE, np.eye(3)]), TypeError, r"subspaces\[2\] is of type ndarray"),
        (lambda: Ryu([shrink, LINE, opsplit.Support([True])]), ValueError, r"subspaces\[2\] is in"),
        (lambda: Ryu([LINE] * 3, 4), ValueError, "space is"),
        (lambda: Ryu([LINE] * 3, tau=0), ValueError, "tau is 0"),
        (lambda: Ryu([LINE] * 3, tau="1"), TypeError, "tau is '1'"),
        (lambda: Ryu([LINE] * 3).relaxed(1), ValueError, "relaxation is 1"),
        (lambda: Ryu([LINE] * 3).iterate(np.ones(6), np.nan), ValueError, "relaxation is nan"),
        (lambda: Ryu([LINE] * 3).iterate(np.ones(3)), ValueError, r"z0 has shape \(3,\).*lift"),
        (lambda: Ryu([LINE] * 3).iterate(np.full(6, np.nan)), ValueError, "z0 has nan"),
        (lambda: Ryu([LINE] * 3).lift(np.ones(4)), ValueError, r"x0 has shape \(4,\)"),
        (lambda: Ryu([shrink] * 3).iterate(np.ones(5)), ValueError, "expected 2 vectors"),
        (lambda: next(Ryu([LINE, np.diff]).iterate(np.ones(3))), ValueError, "resolvent 1 return"),
    ],
)
def test_bad_arguments(action, error, message):
    with pytest.raises(error, match=message):
        action()


@BOTH
def test_sets_that_do_not_meet_have_no_fixed_point(method):
    sets = [opsplit.FixedValues([True, False], [value]) for value in (0.0, 1.0, 2.0)]
    with pytest.raises(opsplit.InconsistentError, match="no fixed point"):
        method(sets).fixed_points().project(np.ones(4))
