"""The arguments and the result of `project`, and users' own projectors."""

import dataclasses
import multiprocessing
import pickle
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from problems import generate, sweep
from reference import METHODS, gaussian, nearest, onto_intersection, onto_null, relative_error
from scipy.sparse.linalg import LinearOperator

import opsplit as o

N = 20
seeded = np.random.default_rng(2)
P = [onto_null(gaussian(seeded, 3, N)) for _ in range(3)]
X0 = gaussian(seeded, N)
EXACT = onto_intersection(P) @ X0


@pytest.fixture(params=METHODS)
def options(request):
    return METHODS[request.param]


def with_last(function):
    return [o.Projector(P[0]), o.Projector(P[1]), o.Projector(function, N)]


def counted(calls):
    return with_last(lambda x: calls.append(threading.get_ident()) or P[2] @ x)


def test_seeded_sweep():
    counts, worst = sweep(range(400), 1e-3, 1)
    assert worst <= 10 and counts["INCONSISTENT"] == 0
    assert counts["CONVERGED"] >= 340


@pytest.mark.parametrize("seed", range(12))
def test_a_known_angle_makes_the_estimate_a_bound(options, seed):
    rng = np.random.default_rng(seed)
    angle = 10 ** rng.uniform(-6, -1)
    problem = generate(rng, angle)
    settings = {"rtol": 1e-4, "maxiter": int(rng.choice([2, 200])), "throw": False, **options}
    result = o.project(problem.x0, problem.sets, min_angle=angle / 2, **settings)
    assert problem.sets[0].space.norm(result.x - problem.exact) <= result.error_estimate


@pytest.mark.parametrize("method", ["auto", "cg", "ryu", "malitsky-tam"])
def test_an_overstated_angle_removes_no_caution(method):
    sets = [o.NullSpace(row) for row in ([1, 0, 0], [0, 1, 0], [1, 1, 1e-6])]
    assert la.norm(o.project([1, 2, 0.01], sets, min_angle=0.78, method=method).x) < 2e-8


@pytest.mark.parametrize("count", [1, 2, 3, 6])
def test_any_number_of_sets(options, rng, count):
    A, x0 = gaussian(rng, count, 2, 40), gaussian(rng, 40)
    b = A @ gaussian(rng, 40)
    result = o.project(x0, (o.Equations(*pair) for pair in zip(A, b, strict=True)), **options)
    exact = nearest(x0, A.reshape(-1, 40), b.ravel())
    assert relative_error(result.x, exact, x0) < 1e-8
    assert result.method == options.get("method", "qr")
    assert result.distances.shape == (count,) and len(result.history) == result.iterations


def test_result(options):
    calls = []
    result = o.project(X0, counted(calls), **options)
    assert result.status is o.Status.CONVERGED and result.converged is True
    assert la.norm(result.x - EXACT) <= result.error_estimate <= 1e-8 * la.norm(X0)
    assert result.gap == pytest.approx(la.norm([Q @ result.x - result.x for Q in P]), abs=1e-14)
    assert result.history[-1] == result.error_estimate
    assert abs(result.projections - 3 * len(calls)) <= 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.converged = False


def test_each_column_stops_by_its_own_error(options, rng):
    x0 = np.stack([X0 * 1e-100, EXACT, 0 * X0, gaussian(rng, N) * 1e100], axis=1)
    result = o.project(x0, with_last(P[2].dot), check=False, **options)
    alone = [o.project(x, with_last(P[2].dot), check=False, **options) for x in x0.T]
    np.testing.assert_array_equal(result.x.T, [each.x for each in alone])
    assert result.projections == sum(each.projections for each in alone)
    assert result.distances.shape == (3, 4)


def test_layouts(rng):
    mask = rng.random((4, 5)) < 0.7
    sets = [
        o.Support(mask),
        o.Projector(lambda x: x - x.mean(axis=0), (4, 5)),
        o.NullSpace(1 - 0 * X0),
    ]
    x0 = gaussian(rng, 4, 5, 5)
    means = (x0 * mask[..., None]).sum(axis=0) / np.maximum(mask.sum(axis=0), 1)[:, None]
    exact = (x0 - means) * mask[..., None]
    for view in (
        lambda x: x,
        lambda x: x[..., 0],
        lambda x: x[..., :1],
        lambda x: x.reshape(20, 5),
    ):
        x = o.project(view(x0), sets).x
        assert x.shape == view(x0).shape
        np.testing.assert_allclose(x, view(exact), atol=1e-8)


def test_no_answer_in_silence(options):
    with pytest.raises(o.NotConvergedError, match="maxiter") as caught:
        o.project(X0, with_last(P[2].dot), maxiter=2, **options)
    result = pickle.loads(pickle.dumps(caught.value)).result
    assert result.status is o.Status.MAXITER and result.iterations == 2
    assert la.norm(result.x - EXACT) < min(la.norm(X0 - EXACT), result.error_estimate)
    assert not o.project(X0, with_last(P[2].dot), maxiter=0, throw=False, **options).converged


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        *[("relaxation", value) for value in (0, 1, -0.5, np.nan, "1")],
        *[("rtol", value) for value in (-1e-3, np.nan, "tight")],
        ("atol", np.inf),
        ("maxiter", -1),
        ("maxiter", 2.5),
        ("method", "dykstra"),
        ("callback", 3),
        ("min_angle", 0),
        ("min_angle", 30),
        ("x0", np.ones(N + 1)),
        ("x0", np.ones((2, N))),
        ("x0", np.full(N, np.nan)),
        ("x0", ["a"] * N),
        ("x0", [[1], [1, 2]]),
        ("x0", np.ma.masked_less(X0, 0)),
        ("subspaces", []),
        ("subspaces", [P[0]]),
        ("subspaces", [np.sin]),
        ("subspaces", [o.Projector(P[0]), o.Support([True] * 3)]),
        ("subspaces", [o.Projector(P[0]), o.Support(X0 > 0, o.Weighted(1 + X0**2))]),
    ],
)
def test_bad_arguments_are_named(argument, value):
    with pytest.raises((ValueError, TypeError), match=f"^{argument}.*expected"):
        o.project(**{"x0": X0, "subspaces": with_last(P[2].dot), argument: value})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: o.Equations(np.ones((2, 3)), np.ones(3)), r"b has shape \(3,\); expected \(2,\)"),
        (lambda: o.Equations(np.ones((2, 3)), [1, np.inf]), "b has inf"),
        (lambda: o.NullSpace(sp.csr_array([[0, 1], [np.nan, 0]])), r"nan at index \(1, 0\)"),
        (lambda: o.NullSpace(np.ones((2, 3)), 4), "implies vectors of shape"),
        (lambda: o.NullSpace(np.ones((2, 3)), solver="lu"), "solver"),
        (lambda: o.NullSpace(LinearOperator((3, 3), np.cumsum), solver="direct"), "no entries"),
        (lambda: o.NullSpace(LinearOperator((3, 3), np.cumsum)) @ np.ones(3), "no adjoint"),
        (lambda: o.NullSpace(LinearOperator((3, 3), np.cumsum, np.cumsum)) @ X0[:3], "dot test"),
        (lambda: o.NullSpace(LinearOperator((9, 9), np.abs, np.abs)) @ X0[:9], "not linear"),
        (lambda: o.Equations([1, 1], 1) @ np.ones(2), r"use .project\(x\)"),
        (lambda: o.Support([0, 3, 4]), "not indices"),
        (lambda: o.FixedValues([True, False, True, False], [1, 2, 3]), r"expected \(2,\)"),
        (lambda: o.Projector(np.sin), "needs its space"),
        (lambda: o.Invariant([[0, 0, 1]]), "not a permutation"),
        (lambda: o.Invariant([lambda x: 2 * x], 3), "not an isometry"),
        (lambda: o.TransformSupport(2 * np.eye(3), [True] * 3), "not unitary"),
        (lambda: o.Weighted([1, -1]), "positive"),
        (lambda: o.Weighted(mass=[[2, 1], [0, 2]]), "not symmetric"),
        (lambda: o.Weighted(mass=LinearOperator((9, 9), lambda x: 9 * x + x.cumsum())), "not symm"),
        (lambda: o.Weighted(mass=[[1, 2], [2, 1]]), "not positive definite"),
        (lambda: o.Weighted(mass=[[1, -1], [-1, 1]]), "not positive definite"),
        (lambda: o.Support([True, False]) @ np.ones(3), r"shape \(3,\); expected \(2,\)"),
    ],
)
def test_bad_sets_and_spaces_say_why(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_a_large_indefinite_mass_matrix_is_refused(rng):
    n = 5000
    M = sp.diags_array([0.6, 1, 0.6], offsets=[-1, 0, 1], shape=(n, n))
    with pytest.raises(ValueError, match="not positive definite"):
        o.project(gaussian(rng, n), [o.NullSpace(gaussian(rng, n), o.Weighted(mass=M))])


def test_data_is_copied_and_never_changed(rng):
    A, b, mask, x0 = sp.csr_array(gaussian(rng, 2, N)), np.ones(2), X0 > -1, X0.copy()
    exact = nearest(
        X0, np.vstack([A.toarray(), np.eye(N)[~mask]]), np.r_[b, np.zeros((~mask).sum())]
    )
    sets = [o.Equations(A, b), o.Support(mask)]
    A.data[:], b[:], mask[:] = 0, 7, True
    assert relative_error(o.project(x0, sets).x, exact, X0) < 1e-12
    np.testing.assert_array_equal(x0, X0)


def test_gaps_may_be_nan_outside_the_mask():
    known = np.array([1.0, np.nan, 3.0])
    assert o.FixedValues(~np.isnan(known), known).project([0, 2, 0]).tolist() == [1, 2, 3]


def in_place(x):
    x[:] = P[2] @ x
    return x


def into_one_buffer(x, buffer=np.empty(N)):  # noqa: B008
    return np.matmul(P[2], x, out=buffer)


@pytest.mark.parametrize("function", [in_place, into_one_buffer, lambda x: list(P[2] @ x)])
def test_untidy_projectors(options, function):
    x0 = np.stack([X0, 1j * X0], axis=1)
    result = o.project(x0, [*with_last(function), o.Projector(lambda x: x, N)], **options)
    np.testing.assert_allclose(result.x.T, [EXACT, 1j * EXACT], atol=1e-7)


OBLIQUE = np.eye(N) - np.outer(X0, 1 + X0) / (X0 @ (1 + X0))
FAULTS = {
    "self-adjointness": OBLIQUE.dot,
    "idempotence": lambda x: 0.999 * P[2] @ x,
    "linearity": lambda x: np.maximum(x, 0),
    "through": lambda x: P[2] @ (x - X0) + X0,
    r"shape \(19,\)": lambda x: x[1:],
    "None": lambda x: None,
    "dtype": lambda x: np.fft.fft(x),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faulty_projectors_are_named(options, fault):
    with pytest.raises(ValueError, match=fault):
        o.project(X0, with_last(FAULTS[fault]), **options)
    with pytest.raises(ValueError, match=fault):
        o.check_projector(o.Projector(FAULTS[fault], N).complement())


def test_check_projector_in_the_space_and_its_field():
    with pytest.raises(ValueError, match=r"self-adjointness.*defect is \d.*weights"):
        o.check_projector(o.Projector(P[0], o.Weighted(1 + X0**2)))
    with pytest.raises(ValueError, match="complex linearity"):
        o.check_projector(o.Projector(lambda x: x.real + 0j, o.Euclidean(N, complex)))
    with pytest.raises(ValueError, match="dtype float32"):
        o.check_projector(o.Projector(lambda x: x.astype("f"), N))


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        *[("trials", value, ValueError) for value in (0, -1)],
        *[("trials", value, TypeError) for value in (2.5, None, "3")],
        *[("rtol", value, ValueError) for value in (np.inf, np.nan, -1e-8)],
        ("rtol", "1e-8", TypeError),
    ],
)
def test_check_projector_refuses_options_that_would_check_nothing(name, value, error):
    with pytest.raises(error, match=f"^{name} is .*; expected"):
        o.check_projector(o.Projector(lambda x: x + 1, N), **{name: value})


def test_one_oblique_direction_among_many_is_found(rng):
    def oblique(x):
        x[0] = -x[1]
        return x

    with pytest.raises(ValueError, match="self-adjointness"):
        o.project(gaussian(rng, 10**6), [o.Projector(oblique, 10**6)])


def test_nan_midway(options):
    calls = []
    sets = with_last(lambda x: calls.append(0) or P[2] @ x * (1 if len(calls) < 7 else np.nan))
    with pytest.raises(ValueError, match="(?s)nan.*subspace 2"):
        o.project(X0, sets, **options)


def test_an_inaccurate_projector_sets_the_floor(options):
    sets = with_last(lambda x: (P[2] @ x).astype(np.float32))
    result = o.project(X0, sets, throw=False, **options)
    assert result.status is o.Status.STALLED and la.norm(result.x - EXACT) < 1e-5
    assert o.project(X0, sets, rtol=1e-4, **options).converged


def test_probing_happens_once_and_can_be_turned_off():
    calls = []
    sets = counted(calls)
    counts = [o.project(X0, sets, check=check).projections for check in (False, True, True)]
    assert counts == [counts[0], counts[0] + 9, counts[0]]


def test_callback_sees_each_step_and_can_stop(options):
    seen = []

    def callback(step):
        seen.append(step)
        return step.iterations == 4

    with pytest.raises(o.NotConvergedError, match="callback") as caught:
        o.project(X0, with_last(P[2].dot), callback=callback, **options)
    assert caught.value.result.status is o.Status.STOPPED
    assert [step.iterations for step in seen] == [1, 2, 3, 4]
    np.testing.assert_allclose(caught.value.result.x, seen[-1].x)
    assert la.norm(seen[-1].x - EXACT) < la.norm(seen[0].x - EXACT)


def test_ctrl_c_keeps_the_best_point(options):
    calls = []

    def interrupted(x):
        calls.append(0)
        if len(calls) > 8:
            raise KeyboardInterrupt
        return P[2] @ x

    with pytest.raises(KeyboardInterrupt) as caught:
        o.project(X0, with_last(interrupted), **options)
    result = caught.value.result
    assert isinstance(caught.value, o.NotConvergedError) and result.status is o.Status.INTERRUPTED
    assert la.norm(result.x - EXACT) < la.norm(X0 - EXACT)


def test_progress_bar(capsys):
    o.project(X0, with_last(P[2].dot), progress=True)
    captured = capsys.readouterr()
    assert "#" * 30 in captured.err and not captured.out


def test_one_subspace_from_threads_and_other_processes(rng):
    A = sp.random_array((300, 500), density=0.01, random_state=rng)
    b, starts = A @ gaussian(rng, 500), gaussian(rng, 8, 500)
    exact = nearest(starts.T, A.toarray(), np.tile(b[:, None], 8)).T
    U = o.Intersection(
        [o.Equations(A.tocsr()[:100], b[:100]), o.Equations(A.tocsr()[100:], b[100:])]
    )
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_allclose(list(pool.map(U.project, starts)), exact, atol=1e-9)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        np.testing.assert_allclose(pool.submit(U.project, starts[0]).result(), exact[0], atol=1e-9)


def test_a_users_function_stays_on_one_thread(rng):
    n, threads = 200_000, set()
    mine = o.Projector(lambda x: threads.add(threading.get_ident()) or x - x.mean(), n)
    blocks = [o.NullSpace(sp.eye_array(5, n, k=k)) for k in (0, 5)]
    x0 = gaussian(rng, n)
    x = o.project(x0, [*blocks, mine, mine], method="cg").x
    assert threads == {threading.get_ident()}
    np.testing.assert_allclose(x, np.r_[np.zeros(10), x0[10:] - x0[10:].mean()], atol=1e-6)


@pytest.mark.parametrize("count", [3, 6])
def test_storage(options, rng, count):
    n = 100_000
    turns = [np.array([np.cos(t), np.sin(t)]) for t in rng.uniform(0, 0.3, (count, n // 2))]
    sets = [
        o.Projector(lambda x, t=t: np.multiply(t, np.einsum("ij,ij->j", t, x), out=x), t.shape)
        for t in turns
    ]
    x0 = gaussian(rng, 2, n // 2)
    tracemalloc.start()
    o.project(x0, sets, maxiter=6, throw=False, **options)
    vectors = tracemalloc.get_traced_memory()[1] / x0.nbytes
    tracemalloc.stop()
    assert vectors <= (8 if options.get("method", "cg") == "cg" else 8 * (count - 1))


@pytest.mark.parametrize("dtype", [float, complex, np.float32])
def test_many_like_sets_take_no_more_steps_than_plain_cg(dtype, rng):
    def edge(i, j):
        def average(x):
            x[[i, j]] = (x[i] + x[j]) / 2
            return x

        return o.Projector(average, 36)

    nodes, x0 = np.arange(36).reshape(6, 6), gaussian(rng, 36, 20, dtype=dtype)
    torus = [
        edge(*ends)
        for a in (0, 1)
        for ends in zip(nodes.flat, np.roll(nodes, 1, a).flat, strict=True)
    ]
    auto, plain = (o.project(x0, torus, method=method) for method in ("auto", "cg"))
    assert auto.iterations <= plain.iterations
    np.testing.assert_allclose(
        auto.x - x0.mean(axis=0), 0, atol=1e-4 if dtype is np.float32 else 1e-8
    )


def test_many_sets_stay_inside_a_first_that_holds_most_constraints(rng):
    blocks, x0 = np.split(gaussian(rng, 96, 100), range(64, 96)), gaussian(rng, 100)
    sets = [o.Projector(np.eye(100) - np.linalg.pinv(A) @ A) for A in blocks]
    auto, plain = (o.project(x0, sets, method=method) for method in ("auto", "cg"))
    assert auto.iterations < 0.7 * plain.iterations
    A = np.vstack(blocks)
    np.testing.assert_allclose(auto.x, x0 - np.linalg.pinv(A) @ (A @ x0), atol=1e-7)
