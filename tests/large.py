"""Seeded problems of 20,000 to 300,000 unknowns, whose answers are known by construction.

``python tests/large.py [COUNT [FIRST]]`` solves so many, and fails if any crashes, is wrong or is
refused. Each start is a point of the sets plus normals to them.
"""

import os
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
import scipy.sparse as sp
import skfem
from faults import EXTRAS, FAULTS, watching
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg, splu
from skfem.helpers import div, dot
from skfem.models import laplace, mass

import opsplit as o
from benchmarks import matrices


class System(NamedTuple):
    A: Any
    #: The matrix of the inner product: None, weights, or a sparse matrix.
    M: Any = None
    #: The matrix as the user has it, if that holds rounding besides.
    given: Any = None


def grid(rng, size, dimensions=2, **options):
    side = round((size / dimensions) ** (1 / dimensions))
    return matrices.divergence((side,) * dimensions, closed=rng.random() < 0.5, **options)


def anisotropic(rng, size):
    dimensions = int(rng.integers(2, 4))
    return System(grid(rng, size, dimensions, spacing=list(10 ** rng.uniform(-2, 0, dimensions))))


def rough(rng, size):
    A = grid(rng, size)
    return System(A @ matrices.weights(rng, A.shape[1], rng.uniform(0.5, 2)))


def layered(rng, size):
    A = grid(rng, size)
    return System(A, 10 ** rng.uniform(-3, 3, 12)[np.arange(A.shape[1]) * 12 // A.shape[1]])


def islands(rng, size):
    """Smooth but for scattered cells that conduct a million times better than the rest."""
    A = grid(rng, size)
    strong = abs(A).T @ (rng.random(A.shape[0]) < 0.01) > 0
    return System(A @ sp.diags_array(np.where(strong, 1e3, 1.0)))


def constrained(rng, size):
    """A grid with ties between faces, repeated rows and a total, all scaled at random."""
    A = grid(rng, size)
    m, n = A.shape
    extra = [
        matrices.incidence(n, *rng.choice(n, (2, n // 200), replace=False)).T,
        A[rng.choice(m, m // 30)],
        sp.csr_array(np.ones((1, n))),
    ]
    A = sp.vstack([A, *[rows for rows in extra if rng.random() < 0.6]], format="csr")
    scale = rng.choice([-1, 1], A.shape[0]) * 10 ** rng.uniform(-8, 8, A.shape[0])
    return System(sp.diags_array(scale) @ A)


def strip(rng, size):
    return System(matrices.divergence((size // 16, 8)) * (1 + 1j * (rng.random() < 0.5)))


def scattered(rng, size):
    """Random rows with no structure."""
    return System(sp.random_array((size // 4, size), density=6 / size, random_state=rng))


def stencil(rng, size):
    """Discrete harmonic functions: the interior rows of a stiffness matrix."""
    side = round(size**0.5)
    inside = np.pad(np.ones((side - 2, side - 2), bool), 1).ravel()
    return System(matrices.bilinear(side)[1][inside])


def stiffness(rng, size):
    """Square and singular, in L2."""
    M, K = matrices.bilinear(round(size**0.5))
    return System(K, M)


def averages(rng, size, stiff):
    """Means over patches of a mesh, in L2 or H1."""
    dimensions = 3 if rng.random() < 0.3 and size < 40_000 else 2
    M, K = matrices.bilinear(round(size ** (1 / dimensions)), dimensions)
    n = M.shape[0]
    patches = sp.csr_array(
        (np.ones(n), (np.arange(n) // rng.choice([7, 400, n // 3]), np.arange(n)))
    )
    return System(patches @ M, M + K * stiff)


def triangles(rng, nodes):
    t = np.linspace(0, 1, round(nodes**0.5))
    mesh = skfem.MeshTri.init_tensor(t, t)
    moved = mesh.p + 0.2 * t[1] * rng.uniform(-1, 1, mesh.p.shape) * (mesh.p % 1 > 0)
    return skfem.MeshTri(moved, mesh.t)


def taylor_hood(rng, size):
    """The divergence in a closed cavity, as assembled, in L2."""
    velocity = skfem.Basis(triangles(rng, size / 8), skfem.ElementVector(skfem.ElementTriP2()))
    M = skfem.BilinearForm(lambda u, v, w: dot(u, v)).assemble(velocity)
    pressure = velocity.with_element(skfem.ElementTriP1())
    B = skfem.BilinearForm(lambda u, q, w: div(u) * q).assemble(velocity, pressure)
    free = velocity.complement_dofs(velocity.get_dofs())
    return System(B[:, free], M[free][:, free])


def trace(rng, size):
    """Boundary values imposed by the boundary mass matrix, as assembled, in H1."""
    basis = skfem.Basis(triangles(rng, size), skfem.ElementTriP1())
    B, boundary = mass.assemble(basis.boundary()), basis.get_dofs().all()
    on_boundary = sp.diags_array(np.isin(np.arange(basis.N), boundary) * 1.0)
    return System(on_boundary @ B @ on_boundary, mass.assemble(basis) + laplace.assemble(basis), B)


FAMILIES = {
    "plane grid": lambda rng, size: System(grid(rng, size)),
    "solid grid": lambda rng, size: System(grid(rng, size, 3)),
    "anisotropic": anisotropic,
    "rough": rough,
    "layered": layered,
    "islands": islands,
    "constrained": constrained,
    "strip": strip,
    "scattered": scattered,
    "stencil": lambda rng, size: stencil(rng, min(size, 90_000)),
    "plane mesh": lambda rng, size: System(matrices.mesh_graph(rng, size // 3)),
    "solid mesh": lambda rng, size: System(matrices.mesh_graph(rng, size // 8, 3)),
    "finite volumes": lambda rng, size: System(matrices.finite_volumes(rng, size * 2 // 3)),
    "neighbours": lambda rng, size: System(matrices.neighbour_graph(rng, size // 4)),
    "roads": lambda rng, size: System(matrices.road_graph(rng, size * 3 // 4)),
    "hubs": lambda rng, size: System(matrices.hub_graph(rng, size // 2)),
    "random graph": lambda rng, size: System(matrices.random_graph(rng, size // 3)),
    "chain": lambda rng, size: System(matrices.chain_graph(rng, size)),
    "stiffness": lambda rng, size: stiffness(rng, min(size, 120_000)),
    "L2 averages": lambda rng, size: averages(rng, size, False),
    "H1 averages": lambda rng, size: averages(rng, min(size, 120_000), True),
    "Taylor–Hood": lambda rng, size: taylor_hood(rng, min(size, 120_000)),
    "trace": lambda rng, size: trace(rng, min(size, 120_000)),
}
USES = ("alone", "range", "beside a projector", "kept", "columns")
#: Uses that need a matrix on which plain iteration converges, or that ties leave well conditioned.
MIXED_USES = ("operator", "given preconditioner", "tied", "in a span", "noisy")
MILD = (
    "plane grid",
    "solid grid",
    "scattered",
    "plane mesh",
    "solid mesh",
    "neighbours",
    "random graph",
    "L2 averages",
)


class Case(NamedTuple):
    family: str
    size: int
    use: str = "alone"
    hidden: tuple[str, ...] = ()
    fault: str | None = None
    #: The kind of preconditioner to break; by default the first that is built.
    target: str | None = None
    seed: int = 0


def case(seed):
    rng = np.random.default_rng([seed, 1])
    drawn = Case(
        list(FAMILIES)[seed % len(FAMILIES)],
        int(20_000 * 15 ** rng.random()),
        USES[rng.integers(len(USES))],
        tuple(name for name in EXTRAS if rng.random() < 0.4),
        FAULTS[rng.integers(len(FAULTS))] if rng.random() < 0.35 else None,
        seed=seed,
    )
    if drawn.use == "beside a projector" and rng.random() < 0.3:
        return drawn._replace(use="nested")
    is_mixed = drawn.family in MILD and rng.random() < 0.6
    return drawn._replace(use=str(rng.choice(MIXED_USES))) if is_mixed else drawn


class Geometry:
    """The inner product and the normals of a system, by SciPy alone."""

    def __init__(self, system):
        self.A, M = sp.csr_array(system.A), system.M
        n, self.is_diagonal = self.A.shape[1], not sp.issparse(M)
        self.space = (
            None if M is None else o.Weighted(M) if self.is_diagonal else o.Weighted(mass=M)
        )
        self.M = sp.diags_array(np.ones(n) if M is None else M) if self.is_diagonal else M
        options = {"diag_pivot_thresh": 0, "relax": 1, "options": {"SymmetricMode": True}}
        self.factor = None if self.is_diagonal else splu(M.tocsc(), "MMD_AT_PLUS_A", **options)
        lengths = np.sqrt(abs(self.A).power(2).sum(axis=1))
        self.unit = sp.diags_array(1 / np.where(lengths > 0, lengths, 1)) @ self.A

    def norm(self, x):
        return np.sqrt(np.vdot(x, self.M @ x).real)

    def raised(self, f):
        return f / self.M.diagonal() if self.is_diagonal else self.factor.solve(f)

    def normal(self, rng):
        """Of unit length, with smooth parts as well as rough ones."""
        U = self.unit
        m = U.shape[0]
        G = LinearOperator((m, m), lambda y: U @ (U.T.conj() @ y) + 1e-4 * y, dtype=U.dtype)
        x = self.raised(U.T.conj() @ cg(G, rng.standard_normal(m).astype(U.dtype), maxiter=30)[0])
        return x / self.norm(x)

    def point(self, rng):
        x = rng.standard_normal(self.A.shape[1])
        return x / self.norm(x)


def errors(case, system, rng):
    """Solve, and yield the true relative error of each answer."""
    geometry, A = Geometry(system), system.A if system.given is None else system.given
    X, norm, exact = geometry.space, geometry.norm, geometry.point(rng)
    if case.use == "range":
        yield from span_errors(geometry, A, rng)
        return
    if case.use in MIXED_USES:
        yield mixed_error(case.use, geometry, exact, rng)
        return
    sets = [o.Equations(A, A @ exact, X)]
    starts = [
        exact + geometry.normal(rng) for _ in range({"kept": 2, "columns": 3}.get(case.use, 1))
    ]
    if case.use in ("beside a projector", "nested"):
        ones = np.ones(
            exact.size
        )  # for a wide angle even where the null space is just the constants
        v = geometry.point(rng) + geometry.normal(rng) + ones / norm(ones)
        v = v - exact * np.vdot(exact, geometry.M @ v)
        v /= norm(v)
        Mv = geometry.M @ v
        sets.append(
            o.Projector(lambda x: x - v * np.vdot(Mv, x), X or o.Euclidean(v.size, v.dtype))
        )
        starts[0] = starts[0] + v
    if case.use == "columns":
        found = o.project(np.transpose(starts), sets).x.T
        yield from (norm(x - exact) / norm(x0) for x, x0 in zip(found, starts, strict=True))
        return
    for use in range(12 if case.use == "kept" else 1):
        x0 = starts[0] + use * (starts[-1] - exact)
        method = "cg" if case.use == "nested" else "auto"
        yield norm(o.project(x0, sets, method=method).x - exact) / norm(x0)


def mixed_error(use, geometry, exact, rng):
    """With some pairs of entries tied, in one of several ways; or with data that disagree."""
    A, X, n, normal = geometry.A, geometry.space, exact.size, geometry.normal(rng)
    if use == "noisy":
        noise, A = rng.standard_normal(A.shape[0]) / n, sp.vstack([A, A], format="csr")
        given = aslinearoperator(A) if rng.random() < 0.5 else A
        sets = [o.Equations(given, A @ exact + np.r_[noise, -noise], X)]
        result = o.project(exact + normal, sets, throw=False)
        assert result.status is o.Status.INCONSISTENT, result.message
        return geometry.norm(result.x - exact) / geometry.norm(exact + normal)
    i, j = rng.choice(n, (2, n // 100), replace=False)
    swap, tie = np.arange(n), np.zeros(n)
    swap[i], swap[j], exact[i], tie[i] = j, i, exact[j], rng.standard_normal(i.size)
    tie = geometry.raised(tie - tie[swap])
    x0, other, options = exact + normal + tie / geometry.norm(tie), o.Invariant([swap], X), {}
    if use == "in a span":  # overlapping columns, which span the same
        leaders = np.unique(np.minimum(np.arange(n), swap), return_inverse=True)[1]
        B, k = sp.csr_array((np.ones(n), leaders, np.arange(n + 1))), leaders.max() + 1
        other = o.Range(B @ (sp.eye_array(k) + 0.3 * sp.eye_array(k, k=1)), X)
    if use == "given preconditioner":
        diagonal = (A.power(2) @ (1 / geometry.M.diagonal())).clip(1e-30)
        options = {"preconditioner": lambda r: r / diagonal}
    given = A if use in ("tied", "in a span") else aslinearoperator(A)
    x = o.project(x0, [o.Equations(given, A @ exact, X, **options), other]).x
    return geometry.norm(x - exact) / geometry.norm(x0)


def span_errors(geometry, A, rng):
    """The span of the rows. A raised null vector, however it was found, is orthogonal to it."""
    U = geometry.unit
    inside = U.T.conj() @ rng.standard_normal(U.shape[0])
    inside /= geometry.norm(inside)
    null = o.NullSpace(geometry.A) @ geometry.point(rng)
    assert np.linalg.norm(U @ null) <= 1e-13 * np.linalg.norm(geometry.point(rng))
    outside = geometry.raised(null)
    x0 = inside + outside / geometry.norm(geometry.raised(geometry.point(rng)))
    yield geometry.norm(
        o.project(x0, [o.Range(A.T.conj(), geometry.space)]).x - inside
    ) / geometry.norm(x0)


def solve(case):
    """The worst true error, and the switches between preconditioners."""
    rng = np.random.default_rng(case.seed)
    system = FAMILIES[case.family](rng, case.size)
    with (
        watching(case.fault, case.target, case.hidden) as switches,
        warnings.catch_warnings(action="error"),
    ):
        return max(errors(case, system, rng)), switches


def outcome(seed):
    start = time.perf_counter()
    try:
        error, switches = solve(case(seed))
        verdict, note = "right" if error <= 1e-8 else "wrong", f"{error:.0e}"
    except o.OpsplitError as failure:
        verdict, error, switches, note = "refused", 0.0, [], str(failure)
    except Exception as failure:
        verdict, error, switches, note = "crashed", 0.0, [], repr(failure)
    seconds = time.perf_counter() - start
    print(verdict, f"{seconds:.1f} s", tuple(case(seed)), note, *switches, flush=True)
    return verdict, error, switches


def main(count=500, first=0):
    with ProcessPoolExecutor(2) as pool:
        verdicts, worst, switches = zip(
            *pool.map(outcome, range(first, first + count)), strict=True
        )
    for (old, new), times in sorted(Counter(s for each in switches for s in each).items()):
        print(f"{times:4} {old} -> {new}")
    print(dict(Counter(verdicts)), f"worst error {max(worst):.0e}")
    return set(verdicts) != {"right"}


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
