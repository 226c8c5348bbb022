"""A million unknowns and three subspaces, with the answer checked independently.

A flow through the faces of a grid has given sources, is blocked by an obstacle, and has given
values on some faces. The start is such a flow plus a vector normal to all three sets, so the
nearest point is known without solving anything.
"""

import time

import numpy as np
import scipy.sparse as sp

import opsplit


def main(n: int = 707) -> float:
    rng = np.random.default_rng(0)
    step, same = sp.eye_array(n, n + 1, k=1) - sp.eye_array(n, n + 1), sp.eye_array(n)
    divergence = sp.hstack([sp.kron(step, same), sp.kron(same, step)], format="csr")
    u, v = np.meshgrid(*[np.linspace(-1, 1, n)] * 2)
    blocked = abs(divergence).T @ (np.hypot(u, v) < 0.3).ravel() > 0
    gauged = ~blocked & (rng.random(blocked.size) < 0.01)

    exact = rng.standard_normal(blocked.size) * ~blocked
    pressure = n * np.sin(3 * u) * np.cos(2 * v) + rng.standard_normal((n, n))
    x0 = exact + divergence.T @ pressure.ravel()
    x0 += (blocked | gauged) * rng.standard_normal(x0.size)

    start = time.perf_counter()
    sets = [
        opsplit.Equations(divergence, divergence @ exact),
        opsplit.Support(~blocked),
        opsplit.FixedValues(gauged, exact),
    ]
    result = opsplit.project(x0, sets)
    seconds = time.perf_counter() - start

    scale = np.linalg.norm(x0)
    error = np.linalg.norm(result.x - exact) / scale
    print(f"{x0.size:,} unknowns, {divergence.shape[0]:,} equations, 3 subspaces")
    print(f"solved in {seconds:.1f} s and {result.iterations} steps, by {result.method}")
    print(f"relative error: {error:.1e} true, {result.error_estimate / scale:.1e} estimated")
    return float(error)


if __name__ == "__main__":
    raise SystemExit(main() > 1e-8)
