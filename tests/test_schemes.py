"""A user's own scheme: its tables, its conditions and its rates, against dense algebra."""

import dataclasses
import pickle
import re
import tracemalloc
from fractions import Fraction
from itertools import islice, permutations

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from dense_splittings import bounds, random_projectors
from numpy.testing import assert_allclose, assert_array_equal
from reference import onto_intersection

import opsplit as o
from opsplit.krylov import run_one
from opsplit.splitting import ritz
from opsplit.splitting.fixed_points import FixedPointEquation

pytestmark = pytest.mark.filterwarnings("error")

#: Douglas–Rachford in the product space, whose weights are 1, 1 and 2.
STAR = {
    "B": np.array([[1, 0], [0, 1], [-0.5, -0.5]]),
    "L": np.array([[0.0, 0, 0], [0, 0, 0], [1, 1, 0]]),
    "D": np.array([[-2.0, 0, 2], [0, -2, 2]]),
    "lift": np.ones(2),
}
LINE = o.Support([True, False])


def star(**changes):
    return o.Scheme(**STAR | changes)


def arrays(scheme):
    return tuple(np.array(table) for table in (scheme.B, scheme.L, scheme.D, scheme.lift))


def dense(scheme, P):
    """`T` and `M`, from one linear system for all the shadows."""
    B, L, D = (np.kron(table, np.eye(len(P[0]))) for table in arrays(scheme)[:3])
    Q = la.block_diag(*P)
    M = la.solve(np.eye(len(Q)) - Q @ L, Q @ B)
    return np.eye(len(D)) + D @ M, M


def on_a_graph(rng, n, share=0.5):
    """Graph splitting with random weights, and its degrees. It is unitary if `share` is 1."""
    edges = np.tril(rng.uniform(0.5, 2, (n, n)), -1)
    base = edges * rng.uniform(share, 1, (n, n))
    values, vectors = la.eigh(np.diag((base + base.T).sum(1)) - base - base.T)
    Z, degrees = vectors[:, 1:] * np.sqrt(values[1:]), (edges + edges.T).sum(1)
    B, L = 2 * Z / degrees[:, None], 2 * edges / degrees[:, None]
    return o.Scheme(B, L, -Z.T, la.lstsq(B, 1 - L.sum(1))[0]), degrees


def in_coordinates(scheme, S):
    """The same method, on the lifted vector `y` for which ``z = S y``."""
    B, L, D, lift = arrays(scheme)
    return o.Scheme(B @ S, L, la.solve(S, D), la.solve(S, lift))


def changed(scheme, rng, kind):
    B, L, D, lift = arrays(scheme)
    mixing = np.eye(len(D)) + 0.4 * rng.standard_normal((len(D),) * 2)
    return {
        "as it is": scheme,
        "other coordinates": in_coordinates(scheme, mixing),
        "short step": o.Scheme(B, L, D / 7, lift),
        "long step": o.Scheme(B, L, 4 * D, lift),
        "huge step": o.Scheme(B, L, 1e4 * D, lift),
        "backwards": o.Scheme(B, L, -D, lift),
        "skew": o.Scheme(B, L, mixing @ D, lift),
        "empty rows": o.Scheme(B * (np.arange(len(B)) > 0)[:, None], L, np.triu(D, 2), lift),
    }[kind]


SOUND = ["as it is", "other coordinates", "short step"]
KINDS = [*SOUND, "long step", "huge step", "backwards", "skew", "empty rows"]


def splitting_of(scheme, P):
    return o.Splitting(map(o.Projector, P), scheme=scheme)


def step_at(splitting, z0, k, relaxation=0.5):
    return next(islice(splitting.iterate(z0, relaxation), k, None))


def test_every_way_to_write_the_tables_gives_one_scheme():
    dicts = {
        "B": ({0: 1, 1: 0}, {np.int64(1): np.float32(1)}, dict.fromkeys([0, -1], Fraction(-1, 2))),
        "L": [{}, {2: 0.0}, {1: 1, 0: 1}],
        "D": [{0: -2, -1: 2}, {1: -2, 2: 2}],
        "lift": (1, 1),
    }
    ways = [np.ndarray.tolist, np.float32, sp.csr_array, sp.coo_matrix, sp.dok_array]
    for tables in [dicts, *({name: way(STAR[name]) for name in "BLD"} for way in ways)]:
        scheme = star(**tables)
        assert scheme == star() == pickle.loads(pickle.dumps(scheme))
        assert scheme.L == [{}, {}, {0: 1, 1: 1}]
    assert dataclasses.replace(star(), D=STAR["D"] / 2) == star(D=STAR["D"] / 2)


def test_the_tables_are_copied():
    B, L = sp.csr_array(STAR["B"]), [{}, {}, {0: 1.0, 1: 1.0}]
    B.data[0], lift = 0, np.ones(2)
    scheme = star(B=B, L=L, lift=lift)
    assert B.nnz == 4
    B.data[:], L[2][0], lift[:] = 7, 7, 7
    assert scheme == star(B=STAR["B"] * [[0], [1], [1]])


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"B": STAR["B"].T}, ValueError, r"B has shape \(2, 3\); expected \(3, 2\), since L"),
        ({"B": [{0: 1}] * 2}, ValueError, "B has 2 rows; expected 3"),
        ({"B": [{0: 1}, {2: 1}, {}]}, ValueError, r"B\[1\] has the column 2; expected 0 to 1"),
        ({"B": [{0: 1}, {0.5: 1}, {}]}, ValueError, r"B\[1\] has the column 0.5"),
        ({"B": [{0: 1}, [0, 1], {}]}, TypeError, r"B\[1\] is \[0, 1\]; expected a dict"),
        ({"B": [{0: "1"}, {}, {}]}, TypeError, r"B\[0\]\[0\] is '1'; expected a number"),
        ({"B": [[1], [0, 1], [1, 1]]}, ValueError, "B is ragged"),
        ({"B": 1j * STAR["B"]}, TypeError, "B has dtype complex128; expected real"),
        ({"D": [{0: 1j}, {}]}, TypeError, "D has dtype complex128; expected real"),
        ({"D": [{}, {2: np.inf}]}, ValueError, r"D has inf at index \(1, 2\)"),
        ({"D": np.full((2, 3), np.nan)}, ValueError, r"D has nan at index \(0, 0\)"),
        ({"D": np.ones((2, 3, 1))}, ValueError, "D has shape .*; expected a matrix"),
        ({"D": None}, TypeError, "D is None; expected a matrix"),
        ({"L": 0}, TypeError, "L is 0; expected a matrix"),
        ({"L": [[0]]}, ValueError, "two or more sets"),
        ({"L": np.zeros((3, 2))}, ValueError, r"L has shape \(3, 2\); expected \(3, 3\)"),
        ({"L": np.eye(3)}, ValueError, r"L has 1 at index \(0, 0\).*strictly lower"),
        ({"L": STAR["L"].T}, ValueError, r"index \(0, 2\).*strictly lower"),
        ({"lift": np.ones(3)}, ValueError, r"lift has shape \(3,\); expected \(2,\)"),
        ({"lift": [1, np.nan]}, ValueError, "lift has nan"),
    ],
)
def test_tables_that_cannot_run_are_refused(changes, error, message):
    with pytest.raises(error, match=message):
        star(**changes)


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (lambda: o.Splitting([LINE] * 3), TypeError, "scheme is None; expected a Scheme"),
        (lambda: o.Splitting([LINE] * 3, scheme=STAR), TypeError, "expected a Scheme"),
        (lambda: o.Splitting([LINE] * 4, scheme=star()), ValueError, "4 members; expected 3"),
        (lambda: o.Ryu([LINE] * 3, scheme=star()), TypeError, "Ryu has its own scheme"),
    ],
)
def test_bad_arguments(action, error, message):
    with pytest.raises(error, match=message):
        action()


def test_a_subclass_gives_its_tables_once_and_keeps_its_own_attributes():
    class Mine(o.Splitting):
        def __init__(self, subspaces):
            super().__init__(subspaces)
            self.scheme, self.asked = "my own", []

        def _tables(self, n):
            self.asked.append(n)
            return o.splitting.engine.Scheme(**STAR)

    mine = Mine([LINE] * 3)
    assert_allclose(mine.shadow @ mine.fixed_points().project(mine.lift([2, 3])), [[2, 0]] * 3)
    assert mine.rate(0.5).spectral_radius < 1e-5 and mine.asked == [3]
    with pytest.raises(ValueError, match="4 members; expected 3"):
        Mine([LINE] * 4).lift(np.ones(2))


@pytest.mark.parametrize("method", [o.Ryu, o.MalitskyTam])
@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_the_lifted_entries_in_any_order(rng, method, order):
    P, S = random_projectors(rng, 6, [5] * 4), np.eye(3)[list(order)]
    original, x0 = method(map(o.Projector, P)), rng.standard_normal(6)
    mine = splitting_of(in_coordinates(original.scheme, S), P)
    expected, found = (step_at(each, each.lift(x0), 5) for each in (original, mine))
    assert_allclose(S @ found.governing, expected.governing, atol=1e-13)
    assert_allclose(found.shadow, expected.shadow, atol=1e-13)
    limit = mine.shadow @ mine.fixed_points().project(mine.lift(x0))
    assert_allclose(limit, [onto_intersection(P) @ x0] * 4, atol=1e-10)


@pytest.mark.parametrize("method", [o.Ryu, o.MalitskyTam])
def test_the_built_in_schemes_write_over_their_shadows(method):
    n, size = 8, 20_000
    engine = method([o.Support(np.ones(size, bool))] * n)._linear("operator")
    z = list(np.ones((n - 1, size)))
    for move in (engine.displacement, engine.displacement_adjoint):
        run_one(move(z))
        tracemalloc.start()
        try:
            run_one(move(z))
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert peak < (n + 0.9) * 8 * size


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [2, 3, 5])
def test_operators_and_rates_of_any_tables(rng, kind, n):
    scheme, P = changed(on_a_graph(rng, n)[0], rng, kind), random_projectors(rng, 6, [5] * n)
    splitting, (T, M) = splitting_of(scheme, P), dense(scheme, P)
    for operator, expected in ((splitting.operator, T), (splitting.shadow, M)):
        assert_allclose(operator.todense(), expected, atol=1e-9)
        assert_allclose(operator.H.todense(), expected.T, atol=1e-9)
    rate = splitting.rate(0.6)
    assert_allclose([rate.spectral_radius, rate.operator_norm], bounds(T, 0.6), 1e-6, 1e-5)


@pytest.mark.parametrize("kind", KINDS[:-1])
@pytest.mark.parametrize("n", [2, 3])
def test_rates_of_any_tables_by_arpack(rng, monkeypatch, kind, n):
    monkeypatch.setattr(ritz, "_SMALL", 0)
    monkeypatch.setattr(ritz, "_STEPS", 1)
    scheme, P = changed(on_a_graph(rng, n)[0], rng, kind), random_projectors(rng, 22, [20] * n)
    rate, expected = splitting_of(scheme, P).rate(0.6), bounds(dense(scheme, P)[0], 0.6)
    assert_allclose([rate.spectral_radius, rate.operator_norm], expected, 1e-6, 1e-5)


@pytest.mark.parametrize("kind", ["as it is", "short step", "long step"])
@pytest.mark.parametrize(("n", "share"), [(2, 1), (3, 1), (3, 0.5)])
def test_best_relaxation_beats_a_grid(rng, kind, n, share):
    scheme, P = changed(on_a_graph(rng, n, share)[0], rng, kind), random_projectors(rng, 5, [4] * n)
    T, best = dense(scheme, P)[0], splitting_of(scheme, P).best_relaxation()
    assert bounds(T, best)[0] <= min(bounds(T, k / 100)[0] for k in range(1, 100)) + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_rates_of_sets_that_were_drawn_from_a_small_seed(seed):
    """A start from the same stream would be made of their normals, and miss other directions."""
    rows = np.random.default_rng(seed).standard_normal((3, 7))
    scheme, P = star(D=2.5 * STAR["D"]), [np.eye(7) - np.outer(a, a) / (a @ a) for a in rows]
    rate = o.Splitting(map(o.NullSpace, rows), scheme=scheme).rate(0.7)
    assert_allclose([rate.spectral_radius, rate.operator_norm], bounds(dense(scheme, P)[0], 0.7))


@pytest.mark.parametrize("kind", SOUND)
@pytest.mark.parametrize("n", [2, 3, 5])
def test_a_scheme_that_passes_tends_to_the_nearest_point(rng, kind, n):
    scheme, degrees = on_a_graph(rng, n)
    (scheme := changed(scheme, rng, kind)).check()
    A, b, x0 = rng.standard_normal((n, 20)), rng.standard_normal(n), rng.standard_normal(20)
    splitting = o.Splitting(map(o.Equations, A, b), scheme=scheme)
    exact = x0 + la.lstsq(A, b - A @ x0)[0]
    assert_allclose(step_at(splitting, splitting.lift(x0), 1200).shadow, [exact] * n, atol=1e-8)
    assert_allclose(scheme._weights, degrees / degrees.mean())

    # As `project` runs a scheme: the first shadow of the nearest fixed point.
    engine = FixedPointEquation(scheme._tables, splitting._family("project")).affine
    z = splitting.fixed_points().project(splitting.lift(x0))
    assert_allclose(run_one(engine.first_shadow(list(z))), exact, atol=1e-10)


def test_the_weights_give_the_normals_of_the_strengthened_form(rng):
    scheme, beta, n = on_a_graph(rng, 4)[0], 0.8, 4
    (B, L, D, _), x0 = arrays(scheme), 3 * rng.standard_normal(5)
    low, high = -rng.random((n, 5)), rng.random((n, 5))
    z, x, removed = np.zeros((n - 1, 5)), np.zeros((n, 5)), np.zeros((n, 5))
    for _ in range(1000):
        for i in range(n):
            fed = beta * (B[i] @ z + L[i] @ x) + (1 - beta) * x0
            x[i] = fed.clip(low[i], high[i])
            removed[i] = fed - x[i]
        z += D @ x / 2
    nearest = x0.clip(low.max(0), high.min(0))
    assert_allclose(x, [nearest] * n, atol=1e-9)
    assert_allclose(scheme._weights @ removed / (n * (1 - beta)), x0 - nearest, atol=1e-9)


@pytest.mark.parametrize("method", [o.Ryu, o.MalitskyTam])
@pytest.mark.parametrize("n", [2, 3, 4, 9, 60])
def test_what_is_assumed_of_the_built_in_schemes_holds(method, n):
    built_in = method([LINE] * n).scheme
    copy = o.Scheme(*arrays(built_in))
    assert copy == built_in and copy._conditions[1:] == built_in._conditions[1:]
    assert_array_equal(copy._weights, built_in._weights)


def test_a_scheme_for_thousands_of_sets_is_checked_in_little_memory():
    chain = o.MalitskyTam([LINE] * 3000).scheme
    tracemalloc.start()
    try:
        o.Scheme(chain.B, chain.L, chain.D, chain.lift).check()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1e7  # a dense table takes 7e7 bytes


FAULTS = {
    "row sum": ({"D": [[-2, 0, 2], [0, -2, 1.5]]}, "row 1 of D sums to -0.5"),
    "six digits": ({"D": [[-1, 0.333333, 0.666666], [0, -2, 2]]}, "row 0 of D sums to -1e-06"),
    "unlinked": ({"D": [[-2, 0, 2], [-1, 0, 1]]}, "can have unequal shadows"),
    "empty row": ({"D": [{}, {1: -2, 2: 2}]}, "can have unequal shadows"),
    "lift": ({"lift": [1, 0]}, r"nearest point.*set 1 gets 0 times x. The lift .* is \[1, 1\]"),
    "no lift": (
        {"L": STAR["L"] / 2, "D": STAR["D"] / 4},
        "set 2 gets 0 times x. No lift does that",
    ),
    "rank": ({"B": [[1, 0], [1, 0], [-1, 0]]}, "need not sum to zero.*B are dependent"),
    "signs": ({"B": [[1, 0], [0, 1], [0.5, -1.5]]}, r"multiples of w = \[-0.75, 2.25, 1.5\]"),
    "backwards": ({"D": -STAR["D"]}, "not nonexpansive.*D does not match B"),
    "skew": ({"D": [[-2, 0, 2], [-1, -1, 2]]}, r"does not match B.*w = \[0.75, 0.75, 1.5\]"),
    "feed": ({"L": [{}, {}, {0: 2}]}, "L rules that out for any D"),
    "step": ({"D": 2.5 * STAR["D"]}, "step is too long. Multiply D by 0.4 or less"),
    "slightly long": ({"D": 1.000001 * STAR["D"]}, "Multiply D by 0.999999 or less"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_check_names_the_condition_that_fails(fault):
    changes, message = FAULTS[fault]
    with pytest.raises(ValueError, match=message) as caught:
        star(**changes).check()
    assert str(caught.value).count("\n- ") == 1


def test_the_check_names_every_condition_that_fails():
    with pytest.raises(ValueError, match="(?s)nearest point.*too long"):
        star(lift=[2, 2], D=3 * STAR["D"]).check()
    with pytest.raises(ValueError, match="B are dependent"):
        assert star(**FAULTS["rank"][0])._weights


@pytest.mark.parametrize("seed", range(5))
def test_the_longest_step_is_exact(seed):
    """Beyond it, `T` expands where the last set is zero and the others are the whole line."""
    rng, n = np.random.default_rng(seed), 4
    scheme, degrees = on_a_graph(rng, n)
    B, L, D, lift = arrays(scheme)
    with pytest.raises(ValueError, match="too long") as caught:
        o.Scheme(B, L, 10 * D, lift).check()
    longest = 10 * float(re.search(r"Multiply D by (\S+)", str(caught.value))[1])
    feed = degrees[:, None] * (np.eye(n) - L) / 2
    assert longest == pytest.approx(la.eigvalsh((feed + feed.T)[1:, 1:], (D.T @ D)[1:, 1:])[0])
    o.Scheme(B, L, longest * D, lift).check()
    T, _ = dense(
        o.Scheme(B, L, 1.01 * longest * D, lift), [np.eye(1)] * (n - 1) + [np.zeros((1, 1))]
    )
    assert la.norm(T, 2) > 1.001


def test_lift_and_iterate_warn_of_what_concerns_them():
    z0, x0 = np.ones((2, 2)), np.ones(2)
    wrong_lift, long_step, unlinked = (
        o.Splitting([LINE] * 3, scheme=star(**FAULTS[fault][0]))
        for fault in ("lift", "step", "unlinked")
    )
    wrong_lift.iterate(z0)
    long_step.iterate(long_step.lift(x0), 0.39)
    for action, message in [
        (lambda: wrong_lift.lift(x0), "need not be the nearest point"),
        (lambda: long_step.iterate(z0, 0.41), "may diverge"),
        (lambda: unlinked.lift(x0), "unequal shadows"),
        (lambda: unlinked.iterate(z0), "unequal shadows"),
    ]:
        with pytest.warns(UserWarning, match=message) as seen:
            action()
        assert [each.filename for each in seen] == [__file__]


def test_resolvents_are_summed_with_the_weights():
    """Those of ``½ (x - c)²``, whose weighted sum is least at the weighted mean."""
    resolvents = [lambda x, c=c: (x + c) / 2 for c in (1.0, 3.0, 10.0)]
    with pytest.warns(UserWarning, match=r"zero of Σ w_i A_i.*\[0.75, 0.75, 1.5\]"):
        step = step_at(o.Splitting(resolvents, scheme=star()), np.zeros((2, 1)), 200)
    assert_allclose(step.shadow, 6)
    beside_a_set = o.Splitting([*resolvents[:2], o.Support([True])], scheme=star())
    assert_allclose(step_at(beside_a_set, np.zeros((2, 1)), 200).shadow, 2)
