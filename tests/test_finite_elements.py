"""Projections in the L2 and H1 inner products of finite elements."""

import numpy as np
import pytest
import scipy.linalg as la
import skfem
from reference import METHODS
from skfem.models import laplace, mass

import opsplit as o

MESHES = ["beams", "box", "cylinder_stokes", "ex28"]
FAST = ["auto", "cg", "ryu", "mt"]


def gram(basis, norm):
    return mass.assemble(basis) + (norm == "H1") * laplace.assemble(basis)


def moment(basis, g):
    return skfem.LinearForm(lambda v, w: g(*w.x) * v).assemble(basis)[None, :]


def mask_of(basis, dofs):
    return np.isin(np.arange(basis.N), dofs)


def square(n, element=skfem.ElementTriP1):
    return skfem.Basis(skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2), element())


def test_every_mesh_is_covered(data):
    assert sorted(path.stem for path in (data / "meshes").iterdir()) == MESHES


@pytest.mark.parametrize("norm", ["L2", "H1"])
@pytest.mark.parametrize("name", MESHES)
def test_meshes_against_dense_algebra(name, norm, data, rng):
    mesh = skfem.Mesh.load(data / "meshes" / f"{name}.msh")
    basis = skfem.Basis(mesh, mesh.elem())
    M, y = gram(basis, norm), (mesh.p[1] - mesh.p[1].min()) / np.ptp(mesh.p[1])
    fixed, free = mask_of(basis, mesh.boundary_nodes()) & (y < 0.3), y < 0.9
    weights = [lambda *x: 1, lambda *x: x[1], lambda *x: 2 - x[1]]  # dependent
    A = np.vstack([moment(basis, g) for g in weights])
    member, x0 = free * np.cos(3 * y), np.sin(5 * y) + 0.1 * rng.standard_normal(basis.N)

    Z = la.null_space(np.vstack([np.eye(basis.N)[fixed | ~free], A]), rcond=1e-11)
    exact = member + Z @ np.linalg.solve(Z.T @ M @ Z, Z.T @ M @ (x0 - member))
    euclidean = member + Z @ Z.T @ (x0 - member)

    def size(x):
        return np.sqrt(x @ M @ x)

    X = o.Weighted(mass=M)
    sets = [o.FixedValues(fixed, member, X), o.Support(free, X), o.Equations(A, A @ member, X)]
    assert size(euclidean - exact) > 1e-3 * size(exact)
    for method in FAST:
        x = o.project(x0, sets, **METHODS[method]).x
        assert size(x - exact) <= 1e-8 * max(size(x0), size(exact)), method


def wave(x, y):
    """Zero on the boundary, and orthogonal to every function of x."""
    return np.exp(x) * np.sin(np.pi * x) * np.sin(2 * np.pi * y)


def wave_gradient(x, y):
    dx = wave(x, y) + np.pi * np.exp(x) * np.cos(np.pi * x) * np.sin(2 * np.pi * y)
    return np.array([dx, 2 * np.pi * np.exp(x) * np.sin(np.pi * x) * np.cos(2 * np.pi * y)])


@pytest.mark.parametrize("norm", ["L2", "H1"])
@pytest.mark.parametrize(
    ("element", "degree"), [(skfem.ElementTriP1, 1), (skfem.ElementTriP2, 2)], ids=["P1", "P2"]
)
def test_refinement_gives_the_order_of_the_element(element, degree, norm):
    """The start is ``wave + w`` with ``w = 3 + exp(x)``, which is orthogonal to the intersection.

    In L2 that is by the two moments. In H1, ``w - Δw = 3`` is orthogonal to a mean of zero.
    """

    @skfem.Functional
    def squared_error(w):
        slope = ((w.u.grad - wave_gradient(*w.x)) ** 2).sum(axis=0)
        return (w.u - wave(*w.x)) ** 2 + (norm == "H1") * slope

    errors = []
    for n in (8, 16, 32):
        basis = square(n, element)
        X = o.Weighted(mass=gram(basis, norm))
        if norm == "L2":
            second = o.NullSpace(moment(basis, lambda x, y: np.exp(x)), X)
        else:
            second = o.Support(~mask_of(basis, basis.get_dofs().all()), X)
        sets = [o.NullSpace(moment(basis, lambda x, y: 1), X), second]
        x0 = wave(*basis.doflocs) + 3 + np.exp(basis.doflocs[0])
        u = o.project(x0, sets, method="ryu").x
        fine = skfem.Basis(basis.mesh, element(), intorder=8)
        errors.append(np.sqrt(squared_error.assemble(fine, u=u)))
    assert -np.diff(np.log2(errors)) == pytest.approx(degree + (norm == "L2"), abs=0.1)


def schwarz_steps(n, overlap, method):
    """Steps to project on the functions that are H1-orthogonal to those of two strips."""
    basis = square(n)
    X, (x, y) = o.Weighted(mass=gram(basis, "H1")), basis.doflocs
    strips = [x < 0.5 + overlap - 1e-9, x > 0.5 - overlap + 1e-9]
    sets = [o.Support(strip & (y > 0), X).complement() for strip in strips]
    return o.project(np.abs(y - 0.4) * np.exp(x), sets, **METHODS[method]).iterations


@pytest.mark.parametrize("method", FAST)
def test_steps_stay_bounded_where_the_continuous_angle_is_positive(method):
    steps = [schwarz_steps(n, 1 / 8, method) for n in (16, 32, 64)]
    assert max(steps) <= steps[0] + 2, steps


def test_steps_grow_where_it_is_zero():
    coarse, fine = (schwarz_steps(n, 1 / n, "cg") for n in (8, 80))
    assert fine >= 2 * coarse
