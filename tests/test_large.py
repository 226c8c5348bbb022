"""A slice of the sweep of large problems, which reaches every route and every switch."""

import faults
import large
import numpy as np
import pytest
import scipy.sparse as sp
from large import Case

import opsplit as o
from benchmarks import matrices

BOTH, NO_SAMPLING = faults.EXTRAS, ("approx_chol",)
MULTIGRID, SAMPLED = "multigrid", "approximate factor"
BAND, SPARSE = "band factor of A Aᴴ", "sparse factor of A Aᴴ"

#: Each case, and a switch that it must make.
SLICE = [
    # A factor that starts from a residual near rounding.
    (large.case(190)._replace(use="nested"), ("none", SPARSE)),
    (Case("scattered", 20_000), None),
    (Case("random graph", 90_000, "columns"), None),
    (Case("plane grid", 50_000, "beside a projector"), ("none", MULTIGRID)),
    (Case("solid grid", 100_000, "range", BOTH), ("none", MULTIGRID)),
    (Case("anisotropic", 100_000, "alone", BOTH), ("none", MULTIGRID)),
    (Case("constrained", 60_000), ("none", MULTIGRID)),
    (Case("plane mesh", 150_000), ("none", MULTIGRID)),
    (Case("rough", 60_000), ("none", SAMPLED)),
    (Case("hubs", 50_000, "columns"), ("none", SAMPLED)),
    (Case("strip", 30_000, "kept"), ("none", BAND)),
    (Case("chain", 50_000, "alone", BOTH), ("none", SPARSE)),
    (Case("stencil", 20_000), ("none", SPARSE)),
    (Case("roads", 45_000, "kept", BOTH), (MULTIGRID, SPARSE)),
    (Case("finite volumes", 40_000, "kept"), (SAMPLED, SPARSE)),
    (Case("islands", 100_000), (MULTIGRID, SAMPLED)),
    (Case("stiffness", 20_000), ("none", "band factor of A")),
    (Case("H1 averages", 30_000, "range"), ("none", "band factor of B* B")),
    (Case("H1 averages", 70_000, seed=1), ("none", "multigrid of the mass matrix")),
    (
        Case("trace", 60_000, "kept"),
        ("multigrid of the mass matrix", "band factor of the mass matrix"),
    ),
    (Case("Taylor–Hood", 20_000, "kept"), (BAND, "sparse factor of the saddle-point matrix")),
    (Case("stiffness", 20_000, fault="scrambled"), ("band factor of A", "none")),
    (
        Case("H1 averages", 70_000, fault="negative", seed=1),
        ("multigrid of the mass matrix", "none"),
    ),
]


@pytest.mark.parametrize(("case", "switch"), SLICE, ids=lambda x: " ".join(map(str, x or ())))
def test_routes(case, switch):
    error, switches = large.solve(case)
    assert error <= 1e-8
    assert switch in switches if switch else not switches


@pytest.mark.parametrize("fault", faults.FAULTS)
@pytest.mark.parametrize(
    ("case", "stage"),
    [
        (Case("plane grid", 45_000, target=MULTIGRID, seed=2), MULTIGRID),
        (Case("constrained", 45_000, hidden=NO_SAMPLING, target=MULTIGRID), MULTIGRID),
        (Case("rough", 45_000, "columns", target=SAMPLED), SAMPLED),
        (Case("chain", 60_000, target="sparse factor"), SPARSE),
    ],
    ids=["network", "near a network", "rough", "chain"],
)
def test_a_broken_preconditioner_does_not_decide_the_answer(case, stage, fault):
    error, switches = large.solve(case._replace(fault=fault))
    assert error <= 1e-8 and any(stage in switch for switch in switches)


@pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("family", ["plane grid", "rough", "roads", "random graph"])
def test_the_estimate_for_a_network_is_a_bound(family, rtol, rng):
    geometry = large.Geometry(large.FAMILIES[family](rng, 70_000))
    exact = geometry.point(rng)
    result = o.project(
        exact + geometry.normal(rng), [o.Equations(geometry.A, geometry.A @ exact)], rtol=rtol
    )
    assert np.linalg.norm(result.x - exact) <= max(result.error_estimate, 1e-13)


def test_a_loose_tolerance_takes_fewer_steps(rng):
    A = matrices.divergence((200, 200))
    x0 = rng.standard_normal(A.shape[1])
    U = o.NullSpace(A)
    _, loose, tight = (o.project(x0, [U], rtol=rtol).iterations for rtol in (1e-8, 1e-3, 1e-13))
    assert loose < 0.6 * tight


@pytest.mark.parametrize("leak", [1e-4, 1e-6])
def test_a_weak_link_is_not_missed(leak, rng):
    """Two closed boxes with one narrow channel, through which the start sends flow."""
    box = matrices.divergence((120, 120), closed=True)
    A = sp.block_diag([box, box], format="csr")
    A = sp.hstack([A, leak * matrices.incidence(A.shape[0], [7], [20_000])], format="csr")
    x0 = o.NullSpace(A[:, :-1]) @ rng.standard_normal(A.shape[1] - 1)
    x = o.project(np.r_[x0, 1e-3], [o.NullSpace(A)]).x
    assert np.linalg.norm(x - np.r_[x0, 0]) <= 1e-8 * np.linalg.norm(x0)


def test_a_large_network_with_no_solution(rng):
    A = matrices.divergence((150, 150), closed=True)
    exact = rng.standard_normal(A.shape[1])
    result = o.project(
        exact + A.T @ rng.standard_normal(22_500), [o.Equations(A, A @ exact + 0.01)], throw=False
    )
    assert result.status is o.Status.INCONSISTENT and result.gap == pytest.approx(1.5)
    assert np.linalg.norm(result.x - exact) <= 1e-8 * np.linalg.norm(exact)


@pytest.mark.parametrize("dtype", ["f", "D"])
def test_callbacks_see_the_point_of_a_network(dtype, rng):
    A = matrices.divergence((160, 160))
    free = rng.random(A.shape[1]) > 0.01
    x0, seen = (rng.standard_normal(free.size) * (1 + 1j if dtype == "D" else 1)).astype(dtype), []
    sets = [o.NullSpace(A), o.Support(free)]
    result = o.project(x0, sets, callback=seen.append)
    assert result.method == "multigrid" and len(seen) == result.iterations
    np.testing.assert_allclose(seen[-1].x, result.x, atol=1e-6)
    early = o.project(x0, sets, maxiter=result.iterations - 4, throw=False)
    assert early.status is o.Status.MAXITER
    assert 0 < np.linalg.norm(early.x - result.x) <= early.error_estimate


@pytest.mark.parametrize("hidden", [(), BOTH])
@pytest.mark.parametrize("family", ["closed box", "neighbours", "roads", "random graph"])
def test_singular_networks_are_solved_to_rounding_and_say_so(family, hidden, rng):
    """An outer solve builds on this estimate, and is slow or refuses if it is too large."""
    closed = family == "closed box"
    A = (
        matrices.divergence((36,) * 3, closed=True)
        if closed
        else large.FAMILIES[family](rng, 90_000).A
    )
    x0, U = rng.standard_normal(A.shape[1]), o.NullSpace(A)
    with faults.watching(hidden=hidden):
        for _ in range(2):
            result = o.project(x0, [U], rtol=0, throw=False)
            assert result.error_estimate <= 1e-12 * np.linalg.norm(x0)


@pytest.mark.parametrize("side", [20, 150])
@pytest.mark.parametrize("gain", [1 + 2.0**-14, float(np.float32(0.9999)), 20_001 / 20_000])
def test_one_lossy_edge_is_no_rounding(gain, side, rng):
    """The rows sum to a multiple of that edge's entry, which must therefore vanish."""
    A = matrices.divergence((side, side), closed=True)
    edge, x0 = A.indices[77], rng.standard_normal(A.shape[1])
    exact = o.project(x0, [o.NullSpace(A), o.Support(np.arange(x0.size) != edge)], rtol=1e-12).x
    A.data[77] *= gain
    for K in (A, 20_000 * A):
        assert np.linalg.norm(o.project(x0, [o.NullSpace(K)]).x - exact) <= 1e-8 * np.linalg.norm(
            x0
        )


@pytest.mark.parametrize("base", [2.0, 10.0])
def test_round_weights_are_no_rounding(base, rng):
    A = matrices.divergence((60, 60))
    A = A @ sp.diags_array(base ** (rng.integers(-4, 5, A.shape[1]) * (3 if base == 2 else 1)))
    with faults.watching() as switches:
        o.project(rng.standard_normal(A.shape[1]), [o.NullSpace(A)])
    assert len(switches) == 1


@pytest.mark.parametrize("use", ["once", "kept"])
def test_noisy_data_on_a_network_needs_no_other_system(use, rng):
    """Two closed boxes and an empty row, with rows of many sizes."""
    box = matrices.divergence((110, 110), closed=True)
    A = sp.block_diag([box, box, sp.csr_array((1, 1))], format="csr")
    units, exact = 10 ** rng.uniform(-1, 1, A.shape[0]), rng.standard_normal(A.shape[1])
    x0, K = exact + A.T @ rng.standard_normal(A.shape[0]), sp.diags_array(units) @ A
    outside = np.repeat([1e-2, -3e-2, 1.0], [12_100, 12_100, 1]) / units
    sets = o.Equations(K, (K @ exact).astype("f")), o.Equations(K, K @ exact + outside)
    for _ in range(1 + (use == "kept")):
        with faults.watching() as switches:
            rounded, noisy = (o.project(x0, [U], throw=False) for U in sets)
        assert all(new == MULTIGRID for _, new in switches) or use == "kept"
        assert rounded.converged and np.linalg.norm(rounded.x - exact) <= 1e-5 * np.linalg.norm(x0)
        assert noisy.status is o.Status.INCONSISTENT
        assert noisy.gap == pytest.approx(np.linalg.norm(outside))
        assert np.linalg.norm(noisy.x - exact) <= 1e-8 * np.linalg.norm(x0)


def test_a_graph_with_hubs_is_projected_on_to_rounding(rng):
    n = 20_000
    i, j = np.repeat(np.arange(n), 3), (n * rng.random(3 * n) ** 3).astype(int)
    A = matrices.incidence(n, i[i != j], j[i != j])
    U, x = o.NullSpace(A), rng.standard_normal(A.shape[1])
    for _ in range(3):
        x = U @ x
        normal = A.T @ (rng.standard_normal(n) / np.sqrt(abs(A).sum(axis=1)))
        result = o.project(x + normal, [U], rtol=1e-12)
        np.testing.assert_allclose(result.x, x, atol=1e-11)
        x = np.full_like(x, x.mean())


def test_a_path_with_long_columns_keeps_its_factor(rng):
    n = 100_000
    D = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
    A = sp.hstack([D, sp.csr_array(np.c_[np.ones(n - 1), np.linspace(0, 1, n - 1)])]).tocsr()
    exact = rng.standard_normal(n + 2)
    x0 = exact + A.T @ rng.standard_normal(n - 1)
    result = o.project(x0, [o.Equations(A, A @ exact)])
    assert result.method == "factor" and result.iterations < 100
    assert np.linalg.norm(result.x - exact) < 1e-8 * np.linalg.norm(x0)


@pytest.mark.parametrize("use", large.MIXED_USES)
@pytest.mark.parametrize("family", ["solid grid", "L2 averages"])
def test_mixed_routes(family, use):
    assert large.solve(Case(family, 45_000, use))[0] <= 1e-8
