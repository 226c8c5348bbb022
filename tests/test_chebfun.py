"""Functions with no grid, against dense algebra in an orthonormal basis of piecewise Legendre."""

import pickle
from itertools import islice, pairwise

import chebpy
import numpy as np
import pytest
from numpy.polynomial import legendre
from reference import METHODS, nearest, onto_intersection, onto_range

import opsplit as o
from opsplit.chebfun import L2, Even, Odd, OrthogonalTo, Span, SupportedOn

# Every function below is smooth between these symmetric edges, so its weighted values at Gauss
# points are its coordinates in an orthonormal basis.
EDGES = [-1, -0.7, -0.3, 0, 0.3, 0.7, 1]
NODES, WEIGHTS = legendre.leggauss(30)
T = np.concatenate([(a + b + (b - a) * NODES) / 2 for a, b in pairwise(EDGES)])
ROOT = np.sqrt(np.outer(np.diff(EDGES) / 2, WEIGHTS)).ravel()
I = np.eye(T.size)  # noqa: E741

X = L2([-1, 1])
t = chebpy.chebfun("t")
STEP = chebpy.pwc([-1, 0.3, 1], [1, -2])
REAL = np.exp(t) * STEP + np.sin(5 * t)
COMPLEX = REAL + 1j * np.cos(3 * t + 1)
WAVE = chebpy.chebfun(lambda s: np.exp(2j * s))
DEPENDENT = [t, STEP, 0 * t, 1e-9 * np.exp(t), t - 3 * STEP, 1e12 * t]


def coordinates(f):
    return ROOT * f(T)


def span(*functions):
    return onto_range(np.transpose([coordinates(f) for f in functions]))


def inside(a, b):
    return np.diag((a < T) & (b > T)).astype(float)


def distance(f, expected):
    return np.linalg.norm(coordinates(f) - expected)


def zero_mean(f):
    return f - f.sum() / 2


EVEN, SPAN, MEAN = (I + I[::-1]) / 2, span(t, STEP, np.exp), span(np.ones_like)

#: How to build each subspace in a space, and its projector.
CASES = {
    "support": (lambda X: SupportedOn((-0.7, 0.3), X), inside(-0.7, 0.3)),
    "supports": (
        lambda X: SupportedOn([(-1, -0.3), (0.3, 1), (0.7, 1)], X),
        I - inside(-0.3, 0.3),
    ),
    "even": (Even, EVEN),
    "odd": (Odd, I - EVEN),
    "span": (lambda X: Span(DEPENDENT, X), SPAN),
    "complex-span": (lambda X: Span([WAVE, 1, 1j * WAVE], X), span(WAVE, np.ones_like)),
    "zero-span": (lambda X: Span(0, X), 0 * I),
    "orthogonal": (lambda X: OrthogonalTo(DEPENDENT, X), I - SPAN),
    "function": (lambda X: o.Projector(zero_mean, X), I - MEAN),
    "intersection": (
        lambda X: o.Intersection([Even(X), SupportedOn((-0.3, 0.7), X), OrthogonalTo(np.exp, X)]),
        onto_intersection([EVEN, inside(-0.3, 0.7), I - span(np.exp)]),
    ),
    "sum": (
        lambda X: o.Sum([Odd(X), Span(DEPENDENT, X)]),
        onto_range(np.hstack([I - EVEN, SPAN])),
    ),
}
SPACES = {"real": X, "complex": L2([-1, 1], complex), "pieces": L2([-1, -0.7, 0, 1])}


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("case", CASES)
def test_contract(case, space):
    build, P = CASES[case]
    U, x, z = build(SPACES[space]), coordinates(REAL), coordinates(COMPLEX)
    assert distance(U @ REAL, P @ x) < 1e-12
    assert (U @ REAL).iscomplex == (U.dtype.kind == "c")
    first, second = U.project([COMPLEX, np.cos])
    assert distance(first, P @ z) < 1e-12 and distance(second, P @ coordinates(np.cos)) < 1e-12
    assert distance(U.complement().project(REAL), x - P @ x) < 1e-12
    assert distance(U.through(COMPLEX).project(REAL), z + P @ (x - z)) < 1e-12
    assert distance(pickle.loads(pickle.dumps(U)) @ REAL, P @ x) < 1e-12
    o.check_projector(U, trials=1, rtol=1e-12)
    assert np.array_equal(coordinates(REAL), x)


def three_sets():
    sets = [Even(X), SupportedOn((-0.7, 1), X), OrthogonalTo([1, np.exp(2 * t)], X)]
    return sets, [EVEN, inside(-0.7, 1), I - span(np.ones_like, np.exp(2 * t))]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_projects_columns(method):
    sets, projectors = three_sets()
    sets[2], projectors[2] = OrthogonalTo(np.exp, X), I - span(np.exp)
    P, starts = onto_intersection(projectors), [REAL, COMPLEX]
    result = o.project(starts, sets, **METHODS[method])
    assert result.distances.shape == (3, 2)
    assert [f.iscomplex for f in result.x] == [False, True]
    for f, x0 in zip(result.x, map(coordinates, starts), strict=True):
        assert distance(f, P @ x0) <= 1e-8 * np.linalg.norm(x0)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_projects_on_affine_sets(method):
    sets = [Even(X).through(t), OrthogonalTo(np.exp, X).through(1), SupportedOn((-1, 1), X)]
    A = np.vstack([I - EVEN, span(np.exp)])
    b = np.concatenate([coordinates(t), span(np.exp) @ ROOT])
    x0 = coordinates(REAL)
    result = o.project(REAL, sets, **METHODS[method])
    assert distance(result.x, nearest(x0, A, b)) <= 1e-8 * np.linalg.norm(x0)


def test_sets_that_do_not_meet():
    with pytest.raises(o.InconsistentError) as caught:
        o.project(REAL, [Odd(X), OrthogonalTo(1, X).through(1)])
    assert caught.value.result.gap == pytest.approx(1)  # the mean 1/2 is 1/√2 from both


@pytest.mark.parametrize("method", ["auto", "cg", "ryu", "malitsky-tam"])
def test_an_impossible_tolerance_stalls_at_a_good_point(method):
    sets, projectors = three_sets()
    result = o.project(REAL, sets, method=method, rtol=1e-18, throw=False)
    assert result.status is o.Status.STALLED and result.iterations < 200
    assert distance(result.x, onto_intersection(projectors) @ coordinates(REAL)) < 1e-11


@pytest.mark.parametrize("scale", [1e-200, 1e-20, 1e200])
def test_any_scale(scale):
    sets = [Even(X), SupportedOn((-0.7, 1), X), o.Projector(zero_mean, X)]
    P = onto_intersection([EVEN, inside(-0.7, 1), I - MEAN])
    x = o.project(lambda s: scale * np.exp(s), sets).x
    assert distance(x / scale, P @ coordinates(np.exp)) < 1e-8


@pytest.mark.parametrize("kind", [o.Ryu, o.MalitskyTam])
def test_splittings(kind):
    sets, projectors = three_sets()
    splitting, dense = kind(sets), kind([o.Projector(P) for P in projectors])
    z = [REAL, np.cos(t)]
    flat = np.concatenate([coordinates(f) for f in z])
    for member in (lambda S: S.operator, lambda S: S.shadow, lambda S: S.fixed_points()):
        found = np.concatenate([coordinates(f) for f in member(splitting) @ z])
        assert np.linalg.norm(found - member(dense) @ flat) < 1e-10


@pytest.mark.parametrize("kind", [o.Ryu, o.MalitskyTam])
def test_lengths_stay_bounded(kind):
    """Here reflecting a breakpoint twice does not give it back, and one projector is chebpy's."""
    Y = L2([0.1, 1.4])
    window = chebpy.pwc([0.1, 0.3, 1.1, 1.4], [0, 1, 0])
    x0 = chebpy.chebfun(lambda s: np.sin(20 * s), [0.1, 1 / 3, 1.4])
    splitting = kind([Even(Y), o.Projector(lambda f: window * f, Y), OrthogonalTo(np.exp, Y)])
    steps = list(islice(splitting.iterate(splitting.lift(x0)), 100))
    longest = max(piece.size for piece in x0)
    for f in steps[-1].governing + steps[-1].shadow:
        assert len(f.funs) <= 7 and max(piece.size for piece in f) <= longest


def test_a_resolvent_that_is_not_linear():
    def onto_ball(f):
        return f / max(1, X.norm(f))

    splitting = o.Ryu([Even(X), onto_ball, Span(1, X)])
    last = next(islice(splitting.iterate(splitting.lift(10 + t)), 100, None)).shadow[0]
    assert distance(last, last(0.0) * ROOT) < 1e-8 and X.norm(last) <= 1 + 1e-8


def test_results_keep_the_breakpoints_given():
    Y = L2([0, 1])
    x0 = chebpy.pwc([0, 1 / 3, 2 / 3, 1], [1, 5, 2])
    x = o.project(x0, [Even(Y), SupportedOn((0, 0.9), Y)]).x
    assert x.breakpoints.tolist() == [0, 0.1, 1 / 3, 2 / 3, 0.9, 1]
    assert (x - chebpy.pwc(x.breakpoints, [0, 1.5, 5, 1.5, 0])).norm() < 1e-8


def test_an_interval_far_from_zero():
    Y = L2([1000, 1001])
    sets = [Even(Y), SupportedOn((1000.1, 1001), Y), OrthogonalTo(1, Y)]
    x = o.Intersection(sets) @ (lambda s: (s - 1000) ** 2)
    s = np.linspace(-0.39, 0.39, 9)
    np.testing.assert_allclose(x(1000.5 + s), s**2 - 0.16 / 3, rtol=0, atol=1e-11)


def test_a_long_function():
    sets = [Even(X), SupportedOn((-0.7, 1), X), OrthogonalTo(1, X)]
    x = o.Intersection(sets) @ (lambda s: np.cos(1000 * s) + s)
    exact = np.where(np.abs(T) < 0.7, np.cos(1000 * T) - np.sin(700) / 700, 0)
    assert distance(x, ROOT * exact) < 1e-11


def test_nearly_dependent_functions():
    monomials = Span([t**k for k in range(16)])
    P = span(*[legendre.Legendre.basis(k) for k in range(16)])
    assert monomials.dimension == 16 and Span(DEPENDENT).dimension == 3
    o.check_projector(monomials, rtol=1e-13)
    x = o.project(REAL, [monomials, Even(X)]).x
    assert distance(x, EVEN @ P @ coordinates(REAL)) < 1e-8
    with pytest.raises(o.NotConvergedError):
        o.project(REAL, Span([t, t + 1e-10 * np.exp(t)]))


def test_product():
    first, second = o.Product([Even(X), Odd(X)]) @ [np.exp, np.exp]
    assert distance(first, coordinates(np.cosh)) + distance(second, coordinates(np.sinh)) < 1e-14


def test_inner_product_and_kinds_of_function():
    assert X.inner(WAVE, t) == pytest.approx(1j * (np.cos(2) - np.sin(2) / 2), abs=1e-15)
    assert X.norm(WAVE) == pytest.approx(2**0.5, abs=1e-15)
    assert L2([-1, 0, 1]).inner(np.sign, t) == pytest.approx(1, abs=1e-15)
    assert L2([0, 4]).norm(3) == L2([0, 4]).norm(lambda s: 3) == pytest.approx(6, abs=1e-15)
    assert X.norm(chebpy.trigfun(lambda s: np.sin(np.pi * s))) == pytest.approx(1, abs=1e-14)
    assert Span(chebpy.Quasimatrix([t, t * t, 2 * t])).dimension == 2
    assert X.norm(chebpy.pwc([-1, 0.5, 0.5 + 2e-16, 1], [1, 7, 1])) == pytest.approx(2**0.5)


def test_spaces_on_one_interval_mix():
    x = o.project(np.abs, [Even(L2([-1, 0, 1])), OrthogonalTo(1, L2([-1, 1], complex))]).x
    assert x.iscomplex and distance(x, ROOT * (np.abs(T) - 0.5)) < 1e-8


def test_a_list_is_columns_everywhere():
    assert o.project([t], [Odd(X), Span(t)]).distances.shape == (2, 1)
    assert len(Even(X) @ [t, REAL]) == 2


def test_a_projector_that_resamples_works_on_smooth_functions():
    even = o.Projector(lambda f: chebpy.chebfun(lambda s: (f(s) + f(-s)) / 2), X)
    x = o.project(np.exp, [even, OrthogonalTo(1, X)]).x
    assert distance(x, coordinates(np.cosh) - np.sinh(1) * ROOT) < 1e-8


def test_the_angle_between_high_degrees():
    p40, p41 = (chebpy.chebfun(legendre.Legendre.basis(k)) for k in (40, 41))
    angle = o.friedrichs_angle(Span(p40), Span(p40 + p41))
    assert angle == pytest.approx(np.arctan(np.sqrt(81 / 83)), rel=1e-6)


@pytest.mark.parametrize(
    ("function", "space", "message"),
    [
        (lambda f: f + 1, X, "linearity"),
        (lambda f: f.real(), SPACES["complex"], "complex linearity"),
        (lambda f: t * f.dot(t), X, "idempotence"),
        (lambda f: f - f(0.5), X, "self-adjointness"),
        (lambda f: f.restrict([0, 1]), X, "multiply it by chebpy.pwc"),
        (lambda f: f.sum(), X, "expected a chebfun"),
        (lambda f: WAVE * f, X, "complex function in a real space"),
    ],
)
def test_wrong_projectors_are_named(function, space, message):
    with pytest.raises(ValueError, match=message):
        o.check_projector(o.Projector(function, space))


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (lambda: L2([1, 0]), ValueError, "increasing"),
        (lambda: L2([0, np.inf]), ValueError, "finite"),
        (lambda: L2(5), ValueError, "two or more"),
        (lambda: L2("ab"), TypeError, "breakpoints"),
        (lambda: Even([-1, 1]), TypeError, "expected an L2 space"),
        (lambda: SupportedOn((0, 2), X), ValueError, r"within \[-1.0, 1.0\]"),
        (lambda: SupportedOn((0.5, 0), X), ValueError, "a < b"),
        (lambda: SupportedOn(0.5, X), ValueError, r"expected \(a, b\)"),
        (lambda: Span([]), ValueError, "empty"),
        (lambda: Span(np.exp), TypeError, "pass an L2 space"),
        (lambda: Span([t, chebpy.chebfun("t", [0, 1])]), ValueError, r"functions\[1\] is on"),
        (lambda: o.project(np.ones(3), Even(X)), TypeError, "expected a chebfun"),
        (lambda: o.project([1.0, 2.0], Even(X)), TypeError, "list of numbers"),
        (lambda: o.project(np.nan * t, Even(X)), ValueError, "NaN"),
        (lambda: o.project(lambda s: s[:2], Even(X)), ValueError, "one number for each"),
        (lambda: o.project(np.sign, Even(X)), ValueError, "each jump or kink"),
        (lambda: o.project(t, [Even(X), Odd(L2([0, 1]))]), ValueError, "one space"),
        (lambda: o.project(t, [Even(X), o.Support([True])]), ValueError, "one space"),
        (lambda: o.Range([t, STEP], X), TypeError, "Span"),
        (lambda: o.NullSpace(t, X), TypeError, "OrthogonalTo"),
        (lambda: o.Support([True], X), TypeError, "SupportedOn"),
    ],
)
def test_bad_input(action, error, message):
    with pytest.raises(error, match=message):
        action()


@pytest.mark.parametrize("seed", range(25))
def test_a_narrow_pulse_is_found_in_any_units(seed):
    rng = np.random.default_rng(seed)
    unit, height = 10 ** rng.uniform(-18, 18, 2)
    centre, width, base = rng.uniform(0.1, 0.9), 10 ** rng.uniform(-3, -2), rng.choice([0, 1])

    def pulse(t):
        return height * (base + np.exp(-(((t / unit - centre) / width) ** 2)))

    mean = o.project(pulse, [Span(1, L2([0, unit]))]).x(unit / 3)
    assert mean / height == pytest.approx(base + width * np.sqrt(np.pi), rel=1e-9)


@pytest.mark.parametrize("steps", [3, 7, 10, 49])
@pytest.mark.parametrize("start", [0.0, -0.3, 100.1])
def test_jumps_may_sit_on_rounded_breakpoints(start, steps):
    space = L2(np.linspace(start, start + 0.7, steps + 1))
    mean = Span(1, space) @ (lambda t: np.floor((t - start) / 0.7 * steps))
    assert mean(start + 0.1) == pytest.approx((steps - 1) / 2, abs=1e-10)


@pytest.mark.parametrize("preference", [{"eps": 1e-3}, {"maxpow2": 4}])
def test_chebpy_s_preferences_change_no_fit(preference):
    points = np.linspace(-1, 1, 101)
    with chebpy.UserPreferences() as preferences:
        for name, value in preference.items():
            setattr(preferences, name, value)
        f = o.project(lambda t: 1 / (1 + 25 * t * t) + t, [Even(L2([-1, 1]))]).x
    assert np.abs(f(points) - 1 / (1 + 25 * points**2)).max() < 1e-13
