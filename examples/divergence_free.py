"""The divergence-free flow nearest to noisy measurements, with boundary values and a given flux.

Fluid enters at the left end of the mesh and leaves at the right. The top wall slides, and the
other walls are at rest. The elements are Taylor-Hood's, and the norm is that of H1.

    python examples/divergence_free.py [--mesh FILE] [--plot PATH]
"""

import argparse
import codecs
import contextlib
import io
from pathlib import Path

import meshio
import numpy as np
import skfem
from skfem.helpers import ddot, div, dot, grad

import opsplit


def main(mesh=None, flux=1.0, plot=None):
    mesh = channel() if mesh is None else read_mesh(mesh)
    basis, H1, divergence, inflow, wall, values = assemble(mesh)
    measured = 0.03 * np.random.default_rng(0).standard_normal(basis.N)
    measured[basis.split_indices()[0]] += 1.0

    space = opsplit.Weighted(mass=H1)
    constraints = [
        opsplit.NullSpace(divergence, space),
        opsplit.FixedValues(wall, values, space),
        opsplit.Equations(inflow[None, :], flux, space),
    ]
    result = opsplit.project(measured, constraints)

    if plot:
        draw(mesh, measured[basis.nodal_dofs], result.x[basis.nodal_dofs], plot)
    return {
        "divergence": np.abs(divergence @ result.x).max(),
        "wall error": np.abs(result.x - values)[wall].max(),
        "flux": inflow @ result.x,
        "distance": space.norm(result.x - measured),
    }


def assemble(mesh):
    """The basis, the H1 matrix, the divergence, the inflow, the wall's mask and its velocity."""
    quadratic = skfem.ElementTriP2() if mesh.dim() == 2 else skfem.ElementTetP2()
    velocity = skfem.Basis(mesh, skfem.ElementVector(quadratic))
    pressure = velocity.with_element(mesh.elem())
    H1 = skfem.BilinearForm(lambda u, v, _: dot(u, v) + ddot(grad(u), grad(v))).assemble(velocity)
    divergence = skfem.BilinearForm(lambda u, q, _: div(u) * q).assemble(velocity, pressure)

    facets = mesh.boundary_facets()
    centres = mesh.p[:2, mesh.facets[:, facets]].mean(axis=1)
    x, y = (centres - centres.min(axis=1, keepdims=True)) / np.ptp(centres, axis=1, keepdims=True)
    left, right, top = x < 1e-6, x > 1 - 1e-6, y > 1 - 1e-6
    inflow = skfem.LinearForm(lambda v, w: -dot(v, w.n)).assemble(velocity.boundary(facets[left]))
    wall, values = np.zeros(velocity.N, bool), velocity.zeros()
    wall[velocity.get_dofs(facets[~left & ~right]).all()] = True
    values[velocity.get_dofs(facets[top]).all("u^1")] = 1.0
    return velocity, H1, divergence, inflow, wall, values


def channel():
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 3, 37), np.linspace(0, 1, 13))
    return mesh.restrict(lambda x: (abs(x[0] - 1.25) > 0.25) | (x[1] > 0.5))


def draw(mesh, measured, nearest, path):
    """Arrows at the vertices, seen along z."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4.8), layout="constrained")
    scale = 25 * np.abs(nearest).max()
    fields = {"Measured": measured, "Nearest divergence-free flow": nearest}
    for axes, (title, u) in zip(figure.subplots(2), fields.items(), strict=True):
        if mesh.dim() == 2:
            axes.plot(*mesh.p[:, mesh.facets[:, mesh.boundary_facets()]], color="0.6", lw=1)
        axes.quiver(*mesh.p[:2], *u[:2], color="C0", scale=scale, width=0.002)
        axes.set(title=title, aspect="equal")
    figure.savefig(path, dpi=90)


def read_mesh(path):
    """Triangles in the plane or tetrahedra, from any file that meshio reads."""
    file = read_file(path)
    dim = max((block.dim for block in file.cells), default=0)
    kinds = sorted({block.type for block in file.cells if block.dim == dim})
    if kinds not in (["triangle"], ["tetra"]):
        raise ValueError(f"{path} has the cells {kinds}; expected only triangles or tetrahedra")
    cells = np.unique(np.sort(file.cells_dict[kinds[0]]), axis=0)  # Gmsh repeats one for each group
    used, cells = np.unique(cells, return_inverse=True)
    if used[0] < 0 or used[-1] >= len(file.points) or not np.isfinite(file.points[used]).all():
        raise ValueError(f"{path} has cells whose nodes are missing or not finite")
    points, cells = file.points[used].astype(float), cells.reshape(-1, dim + 1)
    if np.ptp(points[:, dim:], axis=0).sum() > 1e-9 * np.ptp(points, axis=0).max():
        raise ValueError(f"{path} is a surface in space; expected triangles of constant z")
    if not np.linalg.det(points[cells[:, 1:], :dim] - points[cells[:, :1], :dim]).all():
        raise ValueError(f"{path} has a cell of zero size")
    kind = skfem.MeshTri if dim == 2 else skfem.MeshTet
    return kind(points[:, :dim].T.copy(), cells.T.copy())


def read_file(path):
    """meshio prints its complaints, and then exits or fails wherever its parser stopped."""
    if not Path(path).is_file() or not Path(path).stat().st_size:
        raise ValueError(f"{path} is missing or empty")
    said = io.StringIO()
    try:
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            file = meshio.read(path)
    except (Exception, SystemExit) as error:
        start = Path(path).read_bytes()[:80]
        if start.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise ValueError(f"{path} has a byte-order mark; save it as plain UTF-8") from error
        if b"\r" in start and b"\n" not in start:
            raise ValueError(f"{path} has CR line ends; save it with LF or CRLF") from error
        detail = said.getvalue() if isinstance(error, SystemExit) else str(error)
        raise ValueError(
            f"{path} is damaged, or not in the format of its suffix: {' '.join(detail.split())}"
        ) from error
    if "not closed" in said.getvalue():
        raise ValueError(f"{path} is cut short: its last section has no end")
    return file


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--mesh", metavar="FILE", help="by default, a channel with a step")
    parser.add_argument("--flux", type=float, default=1.0, help="through the left end")
    parser.add_argument("--plot", metavar="PATH", help="where to save the picture")
    try:
        numbers = main(**vars(parser.parse_args()))
    except (ValueError, OSError, opsplit.OpsplitError) as error:
        parser.exit(1, f"error: {error}\n")
    for name, value in numbers.items():
        print(f"{name}: {value:.6g}")
