"""The contract of every preconditioner, and the choice between them."""

import copy
import logging
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import approx_chol
import faults
import numpy as np
import panels
import pyamg
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from launch import ROOT
from reference import gaussian, nearest, relative_error
from scipy.sparse.linalg import LinearOperator, cg

import opsplit as o
from benchmarks import matrices
from opsplit.preconditioners import (
    IDENTITY,
    Gram,
    Price,
    Selector,
    Stage,
    approximate_cholesky,
    band,
    dense_cholesky,
    diagonal,
    fill,
    memory,
    multigrid,
    sparse_lu,
    squared,
)
from opsplit.preconditioners.laplacian import Laplacian
from opsplit.systems.preconditioning.network import find_network


def unsorted(G):
    """With each row reversed. Libraries sort such a matrix in place."""
    G = sp.csr_array(G)
    at = np.lexsort((-G.indices, np.repeat(np.arange(G.shape[0]), np.diff(G.indptr))))
    return sp.csr_array((G.data[at], G.indices[at], G.indptr), G.shape)


def gram_of(A):
    return unsorted(A @ A.T.conj() + 1e-3 * sp.eye_array(A.shape[0]))


def twice(G):
    root = sparse_lu.build(Gram(G))
    return squared.build(root, lambda y: 2 * y, np.ones(G.shape[0]))


#: Each makes a preconditioner for `G`; the number is the most steps that CG then needs.
PRECONDITIONERS = {
    "diagonal": (lambda G: diagonal.build(G.diagonal().real), 400),
    "dense": (lambda G: dense_cholesky.stage(G.toarray, G.shape[0], 0.0).run(), 2),
    "band": (lambda G: band.stage(Gram(G), *fill.envelope(G)[1:]).run(), 2),
    "sparse": (lambda G: sparse_lu.by_minimum_degree(Gram(G), fill.envelope(G)[0]).run(), 2),
    "ordered": (
        lambda G: sparse_lu.stage(Gram(G), *fill.count(G, fill.minimum_degree(G))).run(),
        2,
    ),
    "squared": (twice, None),
    "multigrid": (lambda G: multigrid.stage(pyamg, Laplacian.of(Gram(G))).run(), 60),
    "multigrid without pyamg": (lambda G: multigrid.stage(None, Laplacian.of(Gram(G))).run(), 70),
    "approx-chol": (
        lambda G: approximate_cholesky.stage(approx_chol, Laplacian.of(Gram(G))).run(),
        40,
    ),
}
MATRICES = {
    "grid": lambda rng: matrices.divergence((40, 40), closed=True),
    "anisotropic": lambda rng: matrices.divergence((12, 12, 12), spacing=(1, 1, 0.1)),
    "roads": lambda rng: matrices.road_graph(rng, 1500),
    "complex": lambda rng: matrices.divergence((30, 30)) + 0.3j * sp.eye_array(900, 1860),
}


@pytest.mark.parametrize(
    ("name", "matrix"),
    [
        (name, matrix)
        for name in PRECONDITIONERS
        for matrix in MATRICES
        if matrix != "complex" or not name.startswith(("multigrid", "approx"))
    ],
)
def test_contract(name, matrix, rng):
    G = gram_of(MATRICES[matrix](rng))
    before, (build, steps), n = copy.deepcopy(G), PRECONDITIONERS[name], G.shape[0]
    apply = build(G).apply
    block = list(gaussian(rng, 4, n, dtype=G.dtype))
    for x in block:
        x.flags.writeable = False
    images = apply(block)
    size = max(map(la.norm, images))

    # It leaves its input as it was, and returns vectors of its own.
    for part in ("data", "indices", "indptr"):
        assert np.array_equal(getattr(G, part), getattr(before, part))
    assert not any(np.shares_memory(z, x) for z in images for x in block)

    # It is linear, Hermitian and positive.
    np.testing.assert_allclose(
        apply([block[0] - 2j * block[1]])[0], images[0] - 2j * images[1], atol=1e-12 * size
    )
    inner = np.conj(block) @ np.transpose(images)
    np.testing.assert_allclose(inner, inner.conj().T, atol=1e-11 * abs(inner).max())
    assert la.eigvalsh(inner).min() > 0

    # The answer does not depend on the order of use, on threads, or on which copy is asked.
    with ThreadPoolExecutor(2) as pool:
        singly = list(pool.map(lambda x: apply([x])[0], block[::-1]))[::-1]
    for again in (singly, build(G).apply(block), apply(block)):
        np.testing.assert_allclose(again, images, atol=1e-12 * size)

    M = LinearOperator(G.shape, lambda r: apply([r])[0], dtype=G.dtype)
    if steps:
        assert cg(G, block[0], M=M, rtol=1e-8, maxiter=steps)[1] == 0
    else:
        np.testing.assert_allclose(G @ (G @ images[0]) / 2, block[0], atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_networks_are_found_under_any_signs_and_scales(seed, monkeypatch):
    monkeypatch.setattr(
        "opsplit.systems.preconditioning.network.SCATTERED", 0 if seed > 4 else np.inf
    )
    rng = np.random.default_rng(seed)
    A = matrices.road_graph(rng, 150) if seed % 2 else matrices.divergence((4, 30), seed % 4 == 0)
    A = (A @ matrices.weights(rng, A.shape[1], 1.0)).toarray()
    K = rng.choice([-1, 1], (len(A), 1)) * A / np.maximum(la.norm(A, axis=1, keepdims=True), 1e-300)
    laplacian, network = find_network(sp.csr_array(K), np.zeros(0, int), np.ones(len(K)))
    inverse = la.inv(laplacian.matrix.toarray()) * np.outer(laplacian.scale, laplacian.scale)
    if laplacian.order is not None:
        inverse = inverse[np.argsort(laplacian.order)][:, np.argsort(laplacian.order)]
    np.testing.assert_allclose(K.T @ inverse @ K, la.pinv(K, rtol=1e-10) @ K, atol=1e-8)
    y = gaussian(rng, len(K), dtype=complex)
    np.testing.assert_allclose(network.gram(y), K @ K.T @ y, atol=1e-12)
    least = la.pinv(K, rtol=1e-10) @ y
    np.testing.assert_allclose(y - network.unreachable(y), K @ least, atol=1e-10)
    assert 1 - 1e-9 <= network.error_bound(K @ least) / la.norm(least) < 1e4


def test_no_bound_is_claimed_for_what_is_only_near_a_network(rng):
    A = matrices.divergence((20, 20), closed=True)
    leaky = A.copy()
    leaky.data[0] *= 1 + 1e-9
    for K in (leaky, sp.vstack([A, A[[3]] + 1e-9 * A[[7]]], format="csr")):
        assert find_network(K, np.zeros(0, int), np.ones(K.shape[0]))[1] is None
    assert find_network(sp.csr_array(gaussian(rng, 30, 40)), np.zeros(0, int), np.ones(30)) is None


def test_an_interrupt_during_set_up_is_passed_on_and_harms_nothing():
    errors = [KeyboardInterrupt()]

    def stages():
        yield Stage(
            "one", Price(1.0), lambda: faults.throw(errors.pop()) if errors else diagonal.build(2.0)
        )

    selector = Selector(stages, 1e-4)
    with pytest.raises(KeyboardInterrupt):
        selector.build_best()
    assert selector.current is IDENTITY
    selector.build_best()
    assert selector.current.name == "diagonal"


def test_one_that_stops_helping_is_dropped(caplog):
    def stages():
        yield Stage("slow one", Price(0.0), lambda: diagonal.build(2.0))

    selector = Selector(stages, 1e-4)
    used, residuals = selector.current, [1.0]
    with caplog.at_level(logging.INFO, "opsplit"):
        while not selector.has_replaced(used, residuals, 1e-10):
            residuals.append(0.99 * residuals[-1])
    assert selector.current is IDENTITY and len(residuals) < 200
    assert "slow one: it stopped helping" in caplog.text


@pytest.mark.parametrize("fault", faults.FAULTS)
@pytest.mark.parametrize("solver", ["auto", "direct"])
def test_a_failure_says_nothing_about_the_matrix(fault, solver, rng):
    """With every factor broken, a singular system is solved, and one with no solution is named."""
    A = matrices.divergence((12, 12), closed=True)
    x0, b = gaussian(rng, A.shape[1]), A @ gaussian(rng, A.shape[1])
    exact = nearest(x0, A.toarray(), b)
    with faults.watching(fault, "band factor") as first, faults.watching(fault, "sparse factor"):
        result = o.project(x0, [o.Equations(A, b, solver=solver)])
        noisy = o.project(x0, [o.Equations(A, b + 0.5, solver=solver)], throw=False)
    assert first and relative_error(result.x, exact, x0) <= 1e-8
    assert noisy.status is o.Status.INCONSISTENT and noisy.gap == pytest.approx(6.0)
    assert relative_error(noisy.x, exact, x0) <= 1e-8


@pytest.mark.parametrize("fault", faults.FAULTS)
@pytest.mark.parametrize("dense", [False, True])
def test_a_failure_says_nothing_about_the_mass_matrix(fault, dense, rng):
    M = sum(matrices.bilinear(20))
    M = la.inv(M.toarray()) if dense else M
    M = (M + M.T) / 2
    x0, A = gaussian(rng, 400, 2), gaussian(rng, 3, 400)
    with faults.watching(fault) as switches:
        x = o.project(x0, [o.NullSpace(A, o.Weighted(mass=M))]).x
    normals = la.solve(sp.csr_array(M).toarray(), A.T)
    assert switches and relative_error(x, x0 - normals @ la.solve(A @ normals, A @ x0), x0) <= 1e-8


@pytest.mark.parametrize("fault", faults.FAULTS)
def test_fixed_effects_outlive_a_failure(fault, rng):
    y, factors, exact = panels.planted(rng, panels.movers(rng, 6000))
    with faults.watching(fault) as switches:
        x = o.project(y, [o.GroupConstant(f).complement() for f in factors]).x
    assert switches and relative_error(x, exact, y) <= 1e-8


def test_a_dense_mass_matrix_stays_dense(rng):
    M = la.toeplitz(0.9 ** np.arange(120))
    X, A, x0 = o.Weighted(mass=M), matrices.divergence((7, 7))[:, :100], gaussian(rng, 120)
    A, free = sp.hstack([A, sp.csr_array((49, 20))]), np.arange(120) % 9 > 0
    assert isinstance(X.mass, np.ndarray) and o.Weighted(mass=sp.csr_array(M)) == X
    rows = np.vstack([A.toarray(), np.eye(120)[~free]])
    x = o.project(x0, [o.NullSpace(A, X), o.Support(free, X)]).x
    assert relative_error(x, nearest(x0, rows, np.zeros(len(rows)), M), x0) <= 1e-8


@pytest.mark.parametrize(
    ("line", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": "900",
                "job/memory.current": "600",
                "job/memory.stat": "anon 5\ninactive_file 100",
                "job/step/memory.max": "max",
            },
        ),
        ("0::/seen/from/outside", {"memory.max": "500", "memory.current": "100"}),
        (
            "4:cpu,memory:/job",
            {
                "memory/job/memory.limit_in_bytes": "1000",
                "memory/job/memory.usage_in_bytes": "600",
                "memory/memory.limit_in_bytes": str(2**63 - 4096),
            },
        ),
    ],
)
def test_the_limit_of_a_container(line, files, tmp_path, monkeypatch):
    for name, text in {"cgroup": f"2:pids:/\n{line}\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "PROC", tmp_path)
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    assert memory.headroom() == 400 and not memory.fits(1e8)


LIMITED = """
import resource, sys
import numpy as np, pyamg, approx_chol, scipy.linalg
sys.modules["numba"] = None
import opsplit
from benchmarks import matrices
rng = np.random.default_rng(0)
A = matrices.divergence((200, 200)) @ matrices.weights(rng, 80_400, 1.0)
x0 = A.T @ rng.standard_normal(40_000)
scipy.linalg.cho_factor(np.eye(300) @ np.eye(300))  # BLAS takes its buffers
pages = open("/proc/self/statm").read().split()
kind, field = (resource.RLIMIT_DATA, 5) if sys.argv[1] == "data" else (resource.RLIMIT_AS, 0)
limit = int(pages[field]) * resource.getpagesize() + int(sys.argv[2]) * 2**20
resource.setrlimit(kind, (limit, limit))
U = opsplit.NullSpace(A)
for _ in range(2):
    assert np.linalg.norm(opsplit.project(x0, [U]).x) <= 1e-8 * np.linalg.norm(x0)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the size of the process from /proc")
@pytest.mark.parametrize(
    ("kind", "megabytes"), [("address space", 30), ("address space", 70), ("data", 45)]
)
def test_the_limit_of_a_process(kind, megabytes):
    command = [sys.executable, "-c", LIMITED, kind, str(megabytes)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
