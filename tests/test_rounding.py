"""Rounding in the data is not information; exact numbers of any size are."""

import warnings
from contextlib import nullcontext
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import skfem
from reference import gaussian, mass_matrix, nearest, relative_error
from scipy.sparse.linalg import aslinearoperator, splu
from scipy.spatial.transform import Rotation
from skfem.helpers import div, dot, grad
from skfem.models import laplace, mass

import opsplit as o
from benchmarks import matrices

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FORMS = {"dense": np.asarray, "sparse": sp.csr_array, "operator": aslinearoperator}


def onto_null(A, x, rcond):
    Z = la.null_space(A, rcond=rcond)
    return Z @ (Z.conj().T @ x)


def assert_near(x, exact, x0, tolerance=1e-8):
    assert relative_error(x, exact, x0) <= tolerance


def skewed(mesh):
    """Turned, stretched and moved, so that no coordinate is a short number."""
    d = len(mesh.p)
    Q = la.qr(np.random.default_rng(d).standard_normal((d, d)))[0]
    return type(mesh)(Q @ (1.7 * mesh.p**1.3) + 3.1, mesh.t)


def tensor(kind, n, d=2):
    return kind.init_tensor(*[np.linspace(0, 1, n)] * d)


MESHES = {
    "triangles": lambda: tensor(skfem.MeshTri, 12),
    "fine triangles": lambda: skewed(tensor(skfem.MeshTri, 90)),
    "skewed triangles": lambda: skewed(tensor(skfem.MeshTri, 7)),
    "disc": lambda: skfem.MeshTri.init_circle(4),
    "tiny disc": lambda: skfem.MeshTri.init_circle(3).scaled([1e-6, 1e-6]),
    "quadrilaterals": lambda: skewed(tensor(skfem.MeshQuad, 14)),
    "tetrahedra": lambda: skewed(tensor(skfem.MeshTet, 6, 3)),
    "hexahedra": lambda: skewed(tensor(skfem.MeshHex, 5, 3)),
}
QUADRATIC = {
    skfem.MeshTri: skfem.ElementTriP2,
    skfem.MeshQuad: skfem.ElementQuad2,
    skfem.MeshTet: skfem.ElementTetP2,
    skfem.MeshHex: skfem.ElementHex2,
}


def check_trace(mesh, degree, part, rng, form=sp.csr_array):
    element = (mesh.elem if degree == 1 else QUADRATIC[type(mesh)])()
    facets = mesh.boundary_facets()
    facets = facets[: max(3, facets.size // 4)] if part else facets
    basis = skfem.Basis(mesh, element)
    B = mass.assemble(skfem.FacetBasis(mesh, element, facets=facets))
    x0, fixed = gaussian(rng, basis.N), basis.get_dofs(facets).all()
    exact = x0.copy()
    exact[fixed] = 0
    assert_near(o.project(x0, [o.NullSpace(form(B))]).x, exact, x0)
    assert_near(o.project(x0, [o.Range(form(B))]).x, x0 - exact, x0)


@pytest.mark.parametrize("part", [False, True])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("mesh", MESHES)
def test_boundary_mass_matrices(mesh, degree, part, rng):
    check_trace(MESHES[mesh](), degree, part, rng)


@pytest.mark.parametrize("name", ["beams", "box", "cylinder_stokes", "ex28"])
def test_boundary_mass_matrices_of_public_meshes(name, data, rng):
    for degree in (1, 2):
        check_trace(skfem.Mesh.load(data / "meshes" / f"{name}.msh"), degree, False, rng)


@pytest.mark.parametrize("form", [lambda B: B.toarray(), aslinearoperator, lambda B: 1j * B])
def test_boundary_mass_matrix_in_other_forms(form, rng):
    check_trace(MESHES["skewed triangles"](), 1, False, rng, form)


@pytest.mark.parametrize("norm", ["euclidean", "L2", "H1"])
@pytest.mark.parametrize(
    "mesh",
    [
        lambda: skfem.MeshTri().refined(1),
        lambda: skfem.MeshTri().refined(4),
        lambda: skfem.MeshTri.init_circle(3),
        lambda: skewed(tensor(skfem.MeshTri, 5)),
        lambda: skewed(tensor(skfem.MeshTri, 40)),
        lambda: skewed(tensor(skfem.MeshQuad, 9)),
    ],
)
def test_taylor_hood_in_a_closed_cavity(mesh, norm, rng):
    mesh = mesh()
    velocity = skfem.Basis(mesh, skfem.ElementVector(QUADRATIC[type(mesh)]()))
    B = skfem.BilinearForm(lambda u, q, w: div(u) * q).assemble(
        velocity, velocity.with_element(mesh.elem())
    )
    M = sp.eye_array(velocity.N, format="csr")
    if norm != "euclidean":
        M = skfem.BilinearForm(lambda u, v, w: dot(u, v)).assemble(velocity)
        M += (norm == "H1") * skfem.models.vector_laplace.assemble(velocity)
    free = ~np.isin(np.arange(velocity.N), velocity.get_dofs().all())
    x0, exact, C = gaussian(rng, velocity.N), np.zeros(velocity.N), B[1:, free]
    K = sp.block_array([[M[free][:, free], C.T], [C, None]], format="csc")
    load = np.r_[(M @ x0)[free], np.zeros(C.shape[0])]
    exact[free] = (la.lstsq(K.toarray(), load)[0] if K.shape[0] < 99 else splu(K).solve(load))[
        : free.sum()
    ]
    X = o.Weighted(mass=M)
    x = o.project(x0, [o.NullSpace(B, X), o.Support(free, X)]).x
    assert X.norm(x - exact) <= 1e-8 * X.norm(x0)


def test_normal_trace_of_an_h_div_element(rng):
    mesh = skewed(tensor(skfem.MeshTri, 20))
    basis = skfem.Basis(mesh, skfem.ElementTriRT1())
    B = skfem.BilinearForm(lambda u, v, w: dot(u, w.n) * dot(v, w.n)).assemble(basis.boundary())
    x0 = gaussian(rng, basis.N)
    assert_near(o.NullSpace(B) @ x0, x0 * ~np.isin(np.arange(basis.N), basis.get_dofs().all()), x0)


def test_a_small_exact_row_beside_a_stiff_assembled_matrix(rng):
    basis = skfem.Basis(skewed(tensor(skfem.MeshTri, 9)), skfem.ElementTriP2())
    mean = mass.assemble(basis).sum(axis=0)
    x0 = gaussian(rng, basis.N) + 1
    sets = [o.NullSpace(1e15 * laplace.assemble(basis)), o.NullSpace(mean)]
    assert_near(o.project(x0, sets).x, 0 * x0, x0)


@pytest.mark.parametrize("group", ["C3", "C5", "D3", "C7X", "C6Y"])
def test_rotations_less_the_identity(group, rng):
    rotations, x0 = Rotation.create_group(group[:2], (group + "Z")[2]).as_matrix(), gaussian(rng, 3)
    A = np.vstack(rotations - np.eye(3))
    assert_near(o.NullSpace(A) @ x0, rotations.mean(axis=0) @ x0, x0)


@pytest.mark.parametrize("angle", [1.0, 1e-2, 1e-4])
def test_a_small_rotation_less_the_identity(angle, rng):
    for axis in gaussian(rng, 10, 3):
        axis, x0 = axis / la.norm(axis), gaussian(rng, 3)
        A = Rotation.from_rotvec(angle * axis).as_matrix() - np.eye(3)
        assert_near(o.NullSpace(A) @ x0, axis * (axis @ x0), x0)


@pytest.mark.parametrize("offset", [1.0, 1e3, 1e6])
def test_centred_data(offset, rng):
    data, x0 = gaussian(rng, 8, 30), gaussian(rng, 30)
    A = (data + offset) - (data + offset).mean(axis=0)
    assert_near(o.NullSpace(A) @ x0, onto_null(data - data.mean(axis=0), x0, 1e-10), x0)


def test_the_identity_less_a_projector(rng):
    B = np.c_[gaussian(rng, 40, 5), np.eye(40)[:, :3]] @ gaussian(rng, 8, 8)
    Q, x0 = la.qr(B, mode="economic")[0], gaussian(rng, 40)
    assert_near(o.NullSpace(np.eye(40) - Q @ Q.T) @ x0, Q @ (Q.T @ x0), x0)


def redundant(rng, large):
    """Rows of which some are combinations of others, and those others."""
    B = gaussian(rng, 6, 20)
    if large:
        B = matrices.divergence((40, 40))
        B.data *= rng.uniform(1, 2, B.nnz)
    mixing = sp.random_array(
        (3, B.shape[0]), density=3 / B.shape[0], random_state=rng
    ) + sp.eye_array(3, B.shape[0])
    return sp.vstack([sp.csr_array(B), sp.csr_array(mixing @ B)], format="csr"), sp.csr_array(B)


def planted(B, rng):
    point = gaussian(rng, B.shape[1])
    return point, point + B.T @ gaussian(rng, B.shape[0])


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("decimals", [8, 10, 12])
def test_printed_decimals(decimals, large, rng):
    A, B = redundant(rng, large)
    point, x0 = planted(B, rng)
    b, A.data = (A @ point).round(decimals), A.data.round(decimals)
    assert_near(o.project(x0, [o.Equations(A, b)], rtol=1e-7).x, point, x0, 1e-6)


@pytest.mark.parametrize("large", [False, True])
def test_few_decimals_are_ambiguous(large, rng):
    A, B = redundant(rng, large)
    x0 = gaussian(rng, A.shape[1])
    A.data = A.data.round(5)
    with pytest.warns(UserWarning, match="rcond") as caught:
        o.project(x0, [o.NullSpace(A)])
    assert caught[0].filename == __file__
    x = o.project(x0, [o.NullSpace(A, rcond=1e-4)], rtol=1e-6).x
    assert_near(x, o.NullSpace(B) @ x0, x0, 1e-4)


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(("dtype", "tolerance"), [("f", 1e-5), ("e", 1e-2)])
def test_low_precision(dtype, tolerance, large, rng):
    B = gaussian(rng, 30 if large else 3, 200 if large else 20)
    A, (point, x0) = np.vstack([B, B[:3].sum(axis=0), B[1] - B[2]]), planted(B, rng)
    for U in (
        o.Equations(A.astype(dtype), (A @ point).astype(dtype)),
        o.NullSpace(A.astype(dtype)).through(point),
    ):
        assert_near(o.project(x0, [U]).x, point, x0, tolerance)
    assert_near(o.Range(A.T.astype(dtype)) @ x0, B.T @ la.lstsq(B.T, x0)[0], x0, tolerance)


def test_whole_numbers_in_half_precision_are_exact():
    A = np.array([[1000, 1001, 0], [1001, 1002, 0]], "e")
    np.testing.assert_allclose(o.NullSpace(A) @ np.ones(3), [0, 0, 1], atol=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_exact_rows_and_columns_of_wild_scale(seed):
    rng = np.random.default_rng(seed)
    A = sp.random_array((40, 90), density=0.1, random_state=rng).toarray() + np.eye(40, 90)
    x0, units = gaussian(rng, 90), 10 ** rng.uniform(-20, 20, 90)
    K = sp.csr_array(10 ** rng.uniform(-20, 20, (40, 1)) * A)
    assert_near(o.NullSpace(K) @ x0, nearest(x0, A, np.zeros(40)), x0)
    x = o.NullSpace(K / units, o.Weighted(units**-2.0)) @ (units * x0)
    assert_near(x / units, nearest(x0, A, np.zeros(40)), x0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [1e-13, 1e-16, 1e-19])
def test_a_lone_small_row_is_kept_with_a_warning(form, size, rng):
    A, x0 = gaussian(rng, 4, 12), gaussian(rng, 12)
    K = FORMS[form](A * np.array([1, 1, 1, size])[:, None])
    with pytest.warns(UserWarning, match="rcond") as caught:
        assert_near(o.NullSpace(K) @ x0, onto_null(A, x0, 1e-10), x0)
    assert len(caught) == 1
    assert_near(o.NullSpace(K, rcond=0) @ x0, onto_null(A, x0, 1e-10), x0)
    assert_near(o.NullSpace(K, rcond=1e-11) @ x0, onto_null(A[:3], x0, 1e-10), x0)


def test_small_columns_that_decide_the_rank_get_a_warning():
    A = np.array([[1, 1e-17, 0], [1, 0, 1e-17]])
    with pytest.warns(UserWarning, match="columns.*rcond"):
        np.testing.assert_allclose(o.NullSpace(A) @ [1, 2, 4], [0, 3, 3], atol=1e-12)
    np.testing.assert_allclose(o.NullSpace(A, rcond=1e-14) @ [1, 2, 4], [0, 2, 4], atol=1e-12)


def test_rcond_zero_keeps_what_would_be_rounding():
    A, x0 = np.array([[1, 1e-17, 0], [1e-17, 2e-34, 1e-34]]), np.ones(3)
    with pytest.warns(UserWarning, match="read as rounding.*rcond=0"):
        np.testing.assert_allclose(o.NullSpace(A) @ x0, [0, 1, 1], atol=1e-12)
    np.testing.assert_allclose(o.NullSpace(A, rcond=0) @ [1, 1, 3], [0, -1, 1], atol=1e-12)
    sets = [o.NullSpace([1, 1e-20, 0], rcond=0), o.Support([False, True, True])]
    np.testing.assert_allclose(o.project(x0, sets).x, [0, 0, 1], atol=1e-12)


def with_singular_values(rng, values, n, dtype=float):
    U, V = (
        la.qr(gaussian(rng, k, len(values), dtype=dtype), mode="economic")[0]
        for k in (len(values) + 2, n)
    )
    return U * values @ V.conj().T


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("rcond", [3e-1, 3e-3, 3e-5, 3e-7])
def test_rcond_is_that_of_scipy(rcond, dtype, rng):
    A = 1e7 * with_singular_values(rng, np.geomspace(1, 1e-12, 13), 30, dtype)
    x0, point = gaussian(rng, 2, 30)
    exact = onto_null(A, x0, rcond)
    for form in (np.asarray, sp.csr_array):
        assert_near(o.NullSpace(form(A), rcond=rcond) @ x0, exact, x0)
        assert_near(o.Range(form(A.conj().T), rcond=rcond) @ x0, x0 - exact, x0)
        x = o.Equations(form(A), A @ point, rcond=rcond).project(x0)
        assert_near(x, point + onto_null(A, x0 - point, rcond), x0)


@pytest.mark.parametrize("space", ["euclidean", "weights", "mass"])
@pytest.mark.parametrize("form", [*FORMS, "iterative"])
@pytest.mark.parametrize("beside", ["nothing", "a mask", "another"])
def test_rcond_in_each_space_form_and_merge(space, form, beside, rng):
    n, values = 30, np.r_[np.geomspace(1, 0.1, 6), 1e-10, 1e-11]
    M = {"euclidean": np.eye(n), "weights": np.diag(rng.uniform(1, 9, n)), "mass": mass_matrix(n)}[
        space
    ]
    X, (x0, point) = o.Weighted(mass=M), gaussian(rng, 2, n)
    options = {"rcond": 1e-7, "solver": "iterative" if form == "iterative" else "auto"}
    parts = [
        s * with_singular_values(rng, values, n) for s in (1e6, 1e-9)[: 1 + (beside == "another")]
    ]
    sets = [o.Equations(FORMS.get(form, np.asarray)(A), A @ point, X, **options) for A in parts]
    rows = [la.svd(A)[2][:6] for A in parts]
    if beside == "a mask":
        sets.append(o.FixedValues(np.arange(n) < 4, point, X))
        rows.append(np.eye(4, n))
    rows = np.vstack(rows)
    assert_near(o.project(x0, sets).x, nearest(x0, rows, rows @ point, M), x0)


def test_rcond_with_no_solution_gives_the_truncated_least_squares_point(rng):
    A, b = with_singular_values(rng, [1, 0.5, 0.1, 1e-9], 9), gaussian(rng, 6)
    result = o.project(np.zeros(9), [o.Equations(A, b, rcond=1e-6)], throw=False)
    assert result.status is o.Status.INCONSISTENT
    np.testing.assert_allclose(result.x, la.pinv(A, rtol=1e-6) @ b, atol=1e-8)


@pytest.mark.parametrize("rcond", [1e-12, 1e-9, 1e-6])
@pytest.mark.parametrize("side", [40, 150])
def test_rcond_on_a_large_matrix(rcond, side, rng):
    """A closed box has one dependent row, which noise in the entries makes independent."""
    A = matrices.divergence((side, side), closed=True)
    point, x0 = planted(A, rng)
    A.data *= 1 + rcond / 10 * gaussian(rng, A.nnz)
    x = o.project(x0, [o.Equations(A, A @ point, rcond=rcond)]).x
    assert_near(x, point, x0, max(1e-8, rcond))


@pytest.mark.parametrize(
    ("rcond", "error"), [(-1, ValueError), (1, ValueError), (np.nan, ValueError), ("0", TypeError)]
)
def test_bad_rcond(rcond, error):
    for make in (o.NullSpace, o.Range, lambda A, **options: o.Equations(A, 0, **options)):
        with pytest.raises(error, match="rcond"):
            make(np.eye(2), rcond=rcond)


def test_the_callers_matrix_is_not_cleaned():
    A = sp.csr_array(np.outer(*[[1, 1e-17, 1e-17, 1e-17]] * 2))
    for given in (A, A.toarray()):
        o.NullSpace(given), o.Range(given), o.NullSpace(given, rcond=1e-3)
        assert sp.csr_array(given).count_nonzero() == 16


@pytest.mark.parametrize("decimals", [6, 8, 9, 12])
@pytest.mark.parametrize("form", ["matrix", "operator", "function"])
@pytest.mark.parametrize("order", [3, 5, 12])
def test_rounded_rotations(order, form, decimals, rng):
    axis = gaussian(rng, 3)
    exact = Rotation.from_rotvec(
        np.outer(np.arange(order), 2 * np.pi / order * axis / la.norm(axis))
    ).as_matrix()
    T, R = gaussian(rng, 3, 3), exact[1].round(decimals)
    g = {
        "matrix": np.kron(R, R),
        "operator": aslinearoperator(np.kron(R, R)),
        "function": lambda t: R @ t @ R.T,
    }
    x = o.project(T, [o.Invariant([g[form]], (3, 3))]).x
    assert_near(
        x, (exact @ T @ exact.transpose(0, 2, 1)).mean(axis=0), T, max(1e-8, 10.0 ** (2 - decimals))
    )


@pytest.mark.parametrize("form", ["matrix", "function"])
def test_a_rounded_rotation_of_many_vectors(form, rng):
    exact = Rotation.from_rotvec(
        np.outer(np.arange(3), 2 * np.pi / 27**0.5 * np.ones(3)) @ la.qr(gaussian(rng, 3, 3))[0]
    ).as_matrix()
    R, field = exact[1].round(8), gaussian(rng, 5000, 3)
    g = sp.kron(sp.eye_array(5000), R) if form == "matrix" else lambda v: v @ R.T
    result = o.project(field, [o.Invariant([g], field.shape)], rtol=1e-6)
    assert_near(result.x, field @ exact.mean(axis=0).T, field, 1e-6)
    assert result.iterations < 30


def test_a_map_that_is_no_isometry_is_refused():
    with pytest.raises(ValueError, match="not an isometry"):
        o.Invariant([np.diag([1.0, 1.01, 1.0])])


@pytest.fixture
def may_warn():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*rcond")
        yield


def exact_matrices(small):
    """Matrices with entries this much smaller than others, each with one of the same null space."""
    basis = skfem.Basis(skewed(tensor(skfem.MeshTri, 6)), skfem.ElementTriP2())
    K, boundary = laplace.assemble(basis), basis.get_dofs().all()
    on_boundary = sp.diags_array(np.isin(np.arange(basis.N), boundary) * 1.0)
    yield K + on_boundary / small, np.eye(basis.N)  # a penalty
    yield skfem.enforce(K / small, D=boundary), np.eye(basis.N)
    yield sp.block_diag([K, small * K]), la.block_diag(*[K.toarray()] * 2)
    chain = matrices.incidence(6, range(5), range(1, 6)).toarray()
    yield chain * [1, 1, small, small, small] @ chain.T, chain.T
    yield np.array([[1, -1, 0, 0], [0, small, small, -small]]), [[1, -1, 0, 0], [0, 1, 1, -1]]


@pytest.mark.usefixtures("may_warn")
@pytest.mark.parametrize("small", [1e-12, 1e-15, 2.0**-50, 1e-16, 1e-17])
def test_penalties_weak_couplings_and_blocks_in_other_units_are_exact(small, rng):
    for number, (A, same) in enumerate(exact_matrices(small)):
        x0 = gaussian(rng, A.shape[1])
        if number != 3 or small >= 1e-15:  # below, the chain's diagonal loses the weak link
            assert_near(o.NullSpace(A) @ x0, onto_null(np.array(same, float), x0, 1e-10), x0)


def test_imposed_boundary_rows_get_no_warning(rng):
    basis = skfem.Basis(tensor(skfem.MeshTri, 6), skfem.ElementTriP1())
    A, x0 = (
        skfem.enforce(2.1e13 * laplace.assemble(basis), D=basis.get_dofs()),
        gaussian(rng, basis.N),
    )
    assert_near(o.NullSpace(A) @ x0, 0 * x0, x0)


@pytest.mark.usefixtures("may_warn")
def test_small_systems_in_mixed_units_are_right_or_refused():
    units, solved = [1, 1, 1, 1e3, 1e-6, 1e-12, 1e-15, 1.602e-19, 6.022e23], 0
    for seed in range(300):
        rng = np.random.default_rng(seed)
        m = int(rng.integers(2, 6))
        n = m + int(rng.integers(1, 4))
        A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.6)
        if np.linalg.matrix_rank(A) == m:
            A, x0 = rng.choice(units, (m, 1)) * A * rng.choice(units, n), gaussian(rng, n)
            if (result := o.project(x0, [o.NullSpace(A)], throw=False)).converged:
                assert relative_error(result.x, rational_projection(A, x0), x0) <= 1e-7, seed
                solved += 1
    assert solved > 150


def rational_projection(A, x):
    """By Gram–Schmidt in exact arithmetic."""
    *rows, x = np.vectorize(Fraction)(np.vstack([A, x]))
    while rows:
        first, *rows = rows
        *rows, x = (v - first * (first @ v) / (first @ first) for v in (*rows, x))
    return x.astype(float)


@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("move", [lambda p: p + 1e3, lambda p: 600 * p + 5e6, lambda p: p**2 + 1])
def test_couplings_on_graded_and_distant_meshes(move, form, rng):
    square = skewed(tensor(skfem.MeshTri, 30))
    mesh = skfem.MeshTri(move(square.p), square.t)
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    tests = skfem.FacetBasis(mesh, skfem.ElementTriP2(), intorder=4)
    B = mass.assemble(tests.with_element(basis.elem), tests)
    x0 = gaussian(rng, basis.N)
    assert_near(
        o.NullSpace(form(B)) @ x0, x0 * ~np.isin(np.arange(basis.N), basis.get_dofs().all()), x0
    )


def test_a_normal_derivative_against_boundary_values(rng):
    mesh = tensor(skfem.MeshTri, 9)
    trial = skfem.FacetBasis(mesh, skfem.ElementTriP2())
    B = skfem.BilinearForm(lambda u, q, w: dot(grad(u), w.n) * q).assemble(
        trial, trial.with_element(mesh.elem())
    )
    x0 = gaussian(rng, trial.N)
    assert_near(o.NullSpace(B) @ x0, onto_null(B.toarray(), x0, 1e-10), x0)


def test_rounded_rotations_as_separate_sets(rng):
    frame = la.qr(gaussian(rng, 3, 3))[0]
    turns = [
        frame @ Rotation.from_rotvec(v).as_matrix() @ frame.T
        for v in ([0, 0, np.pi / 3], [np.pi, 0, 0])
    ]
    T, axis = gaussian(rng, 3, 3), np.outer(frame[:, 2], frame[:, 2])
    exact = axis * np.vdot(axis, T) + (np.eye(3) - axis) * np.vdot(np.eye(3) - axis, T) / 2
    sets = [o.Invariant([np.kron(R.round(8), R.round(8))], (3, 3)) for R in turns]
    assert_near(o.project(T, sets).x, exact, T, 1e-7)
    for method in ("cg", "ryu"):
        assert_near(o.project(T, sets, method=method, rtol=1e-6).x, exact, T, 1e-6)


def test_one_rounded_rotation_among_many_fixed_entries(rng):
    axis = np.ones(3) / 3**0.5
    R = Rotation.from_rotvec(axis).as_matrix().round(6)
    x0 = gaussian(rng, 60_003)
    x = o.Invariant([sp.block_diag([R, sp.eye_array(60_000)])]) @ x0
    np.testing.assert_allclose(x, np.r_[axis * (axis @ x0[:3]), x0[3:]], atol=1e-5)


@pytest.mark.parametrize("angle", [2.0, 0.01])
@pytest.mark.parametrize("decimals", [8, 17])
@pytest.mark.parametrize("tilt", [1.0, 1e-2, 1e-4, 1e-7])
def test_a_rotation_about_nearly_a_coordinate_axis(tilt, decimals, angle, rng):
    """One row of ``R - I`` is then short, and its rounding large beside it."""
    for axis in gaussian(rng, 10, 3) * [tilt, tilt, 0] + [0, 0, 1]:
        axis, x0 = axis / la.norm(axis), gaussian(rng, 3)
        A = Rotation.from_rotvec(angle * axis).as_matrix().round(decimals) - np.eye(3)
        assert_near(o.NullSpace(A) @ x0, axis * (axis @ x0), x0, 1e-7 / angle)


@pytest.mark.usefixtures("may_warn")
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("step", [1, 1.001, 0.7])
def test_a_line_through_timestamps(step, weighted, rng):
    t, w = step * np.arange(300), rng.uniform(1, 2, 300) if weighted else np.ones(300)
    B = w[:, None] * np.c_[t**0, 1_700_000_000 + t]
    assert_near(o.project(w * t, [o.Range(B)], rtol=1e-7).x, w * t, w * t, 1e-7)


@pytest.mark.usefixtures("may_warn")
@pytest.mark.parametrize("M", [1e6, 1e7, 1e8, 1e10])
def test_whole_numbers_are_never_rounding(M):
    result = o.project([1.0, 2, 3], [o.NullSpace([[M + 1, -M, 0], [1, -1, 0]])], throw=False)
    assert not result.converged or np.allclose(result.x, [0, 0, 3])


@pytest.mark.parametrize("layout", ["%.8e", "%.10g", "%.12g"])
def test_significant_digits(layout, rng):
    A, x0 = gaussian(rng, 8, 3) @ gaussian(rng, 3, 12), gaussian(rng, 12)
    printed = np.char.mod(layout, A).astype(float)
    assert_near(o.NullSpace(printed) @ x0, onto_null(A, x0, 1e-10), x0, 1e-7)


@pytest.mark.parametrize("change", [1e-3, 1e-4, 1e-6])
def test_a_difference_of_two_assemblies(change, rng):
    mesh = skfem.MeshTri.init_circle(2)
    whole = skfem.Basis(mesh, skfem.ElementTriP2())
    half = whole.with_elements(np.flatnonzero(mesh.p[0, mesh.t].mean(axis=0) > 0))
    new = laplace.assemble(skfem.Basis(mesh, whole.elem, intorder=6))
    A = new + change * laplace.assemble(half) - laplace.assemble(whole)
    x0, changed = gaussian(rng, whole.N), np.isin(np.arange(whole.N), half.element_dofs)
    assert_near(o.NullSpace(A) @ x0, np.where(changed, x0[changed].mean(), x0), x0, 1e-7)


def test_a_full_turn_less_the_identity_gets_a_warning():
    with pytest.warns(UserWarning, match="subtracting the identity.*rcond") as caught:
        o.NullSpace(Rotation.from_rotvec([0, 0, 2 * np.pi]).as_matrix() - np.eye(3))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("rounded", [lambda R: R.round(8), lambda R: R.astype("f")])
def test_many_rounded_rotations_less_the_identity(rounded, rng):
    turns, field = Rotation.random(3000, rng), gaussian(rng, 3000, 3)
    axes = turns.as_rotvec() / turns.magnitude()[:, None]
    A = sp.eye_array(9000) - sp.block_diag(list(rounded(turns.as_matrix())), format="csr")
    exact = axes * (axes * field).sum(axis=1, keepdims=True)
    assert_near(o.project(field.ravel(), [o.NullSpace(A)]).x, exact.ravel(), field, 1e-6)


@pytest.mark.usefixtures("may_warn")
def test_a_weak_block_beside_a_permutation_less_the_identity_is_exact():
    A = la.block_diag(np.roll(np.eye(3), 1, 0) - np.eye(3), 1e-9 * np.array([[-1, 1], [1, -1]]))
    np.testing.assert_allclose(o.NullSpace(A) @ np.arange(5.0), [1, 1, 1, 3.5, 3.5])


@pytest.mark.parametrize("seed", range(4))
def test_a_printed_laplacian(seed):
    rng, D = np.random.default_rng(seed), matrices.divergence((10, 10), closed=True)
    L, x0 = sp.csr_array(D * rng.uniform(1, 2, D.shape[1]) @ D.T), gaussian(rng, 100) + 1
    L.data = L.data.round(8)
    assert_near(o.NullSpace(L) @ x0, np.full(100, x0.mean()), x0, 1e-7)


def test_a_boundary_mass_matrix_on_a_strongly_graded_mesh(rng):
    square, turn = skfem.MeshTri().refined(6), Rotation.from_rotvec([0, 0, 0.3]).as_matrix()
    check_trace(skfem.MeshTri(turn[:2, :2] @ square.p**4, square.t), 1, False, rng)


@pytest.mark.parametrize("damping", [1e-5, 1e-6, 1e-7])
def test_a_damped_isometry_is_not_a_rounded_one(damping, rng):
    W = np.linalg.qr(rng.standard_normal((6, 6)) + 1j * rng.standard_normal((6, 6)))[0]
    U = W * np.r_[1, 1 - damping, np.exp(-1j * np.array([1, 1.5, 2, 2.5]))] @ W.conj().T
    x0, cycle = W.sum(axis=1), (1 - damping) * np.roll(np.eye(6), 1, 0)
    for R, exact in ((U, W[:, 0]), (cycle, 0)):
        with pytest.warns(UserWarning, match="damped.*rcond"):
            x = o.project(x0, [o.NullSpace(R - np.eye(6))], rtol=1e-6).x
        assert np.linalg.norm(x - exact) < 1e-6


@pytest.mark.parametrize("step", [0.25, 0.5])
def test_exact_powers_of_a_date_keep_their_rank(step):
    t = 2000 + step * np.arange(40)
    cubic = (t - 2005) ** 3
    with pytest.warns(UserWarning, match="taken as exact"):
        x = o.project(cubic, [o.Range(np.vander(t, 4))], rtol=1e-5).x
    assert np.linalg.norm(x - cubic) < 1e-5 * np.linalg.norm(cubic)


def test_a_weak_link_that_is_read_as_rounding_gets_a_warning():
    Q = np.diag([1, 1e-13, 1], 1) + np.diag([1, 1e-13, 1], -1)
    with pytest.warns(UserWarning, match="rcond"):
        o.NullSpace(Q - np.diag(Q.sum(axis=1))) @ np.ones(4)


@pytest.mark.parametrize(("digits", "level"), [(8, 8), (7, 7)])
def test_a_large_printed_stiffness_matrix_gets_one_reading(digits, level):
    """With eight digits, the least singular value of this one is just above the rank cutoff."""
    rng, mesh = np.random.default_rng(0), skfem.MeshTri().refined(level)
    nodes, inner = mesh.p.copy(), mesh.interior_nodes()
    nodes[:, inner] += rng.uniform(-1, 1, (2, len(inner))) * 8e-4
    K = laplace.assemble(skfem.Basis(skfem.MeshTri(nodes, mesh.t), skfem.ElementTriP1()))
    K.data = np.array([float(f"{value:.{digits - 1}e}") for value in K.data])
    x0 = rng.standard_normal(K.shape[0]) + 1
    with pytest.warns(UserWarning, match="taken as exact") if digits == 7 else nullcontext():
        x = o.project(x0, [o.NullSpace(K)], rtol=1e-4).x
    np.testing.assert_allclose(x, x0.mean() * (digits == 8), atol=1e-4)
