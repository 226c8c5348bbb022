"""Operators, and large sparse systems, beside other sets."""

import sys
from functools import partial

import numpy as np
import pylops
from scipy import fft
from scipy.sparse.linalg import LinearOperator, aslinearoperator, lsmr

import opsplit

from .measure import (
    DATA,
    SOLVED,
    Report,
    compile_kernels,
    duration,
    measure,
    spread,
    table,
    true_error,
)
from .scale import divergence

TOLERANCES = 1e-10, 1e-11, 1e-12


def flows(n):
    """A divergence, and the sets that may go with it, each with its projector."""
    D, rng = divergence(n, 2), np.random.default_rng(0)
    u, v = np.meshgrid(*[np.linspace(-1, 1, n)] * 2)
    free = abs(D).T @ (np.hypot(u - 0.2, v) < 0.3).ravel() == 0
    m, size = D.shape
    ends = np.arange(size)
    ends[:n], ends[m : m + n] = np.arange(m, m + n), np.arange(n)
    mask = lambda: opsplit.Support(free), lambda x: x * free
    periodic = lambda x: (x + x[ends]) / 2  # noqa: E731
    A, x0 = aslinearoperator(D), rng.standard_normal(size)
    common = A, np.zeros(m), x0, 1 / np.sqrt(8)
    yield "divergence, mask", *common, [mask]
    yield (
        "divergence, mask, symmetry",
        *common,
        [mask, (lambda: opsplit.Invariant([ends]), periodic)],
    )
    yield (
        "divergence, mask, projector",
        *common,
        [mask, (lambda: opsplit.Projector(periodic, size), periodic)],
    )


def images(n):
    """Every other pixel of a blurred image that is band-limited, symmetric or of known support."""
    rng, t = np.random.default_rng(0), np.arange(-3, 4)
    kernel = np.exp(-(t[:, None] ** 2 + t**2) / 2)
    blur = pylops.signalprocessing.Convolve2D((n, n), kernel / kernel.sum(), offset=(3, 3))
    seen = np.flatnonzero(np.indices((n, n)).prod(axis=0).ravel() % 2)
    A = pylops.Restriction(n * n, seen) @ blur
    f, (u, v) = fft.fftfreq(n), np.meshgrid(*[np.linspace(-1, 1, n)] * 2)
    band, free = np.hypot(f[:, None], f) < 0.2, rng.random((n, n)) > 0.02
    mirror = np.arange(n * n).reshape(n, n).T.ravel()

    def limited(x):
        return fft.irfft2(fft.rfft2(x.reshape(n, n)) * band[:, : n // 2 + 1], (n, n)).ravel()

    sets = {
        "band limit": (lambda: opsplit.Bandlimited(band), limited),
        "mask": (lambda: opsplit.Support(free), lambda x: x * free.ravel()),
        "symmetry": (lambda: opsplit.Invariant([mirror]), lambda x: (x + x[mirror]) / 2),
    }
    for names in (["band limit"], ["mask"], ["band limit", "symmetry"]):
        image = np.exp(-(u**2 + v**2)).ravel() + rng.standard_normal(n * n)
        for name in names:
            image = sets[name][1](image)
        x0 = rng.standard_normal(n * n)
        yield ", ".join(["blur", *names]), A, A.matvec(image), x0, 2.0, [sets[s] for s in names]


def stacked(A, b, x0, weight, projectors, tolerance):
    """`lsmr` on the operator, at about unit norm, above each ``I - P_i``."""
    m, n = A.shape

    def forward(x):
        return np.concatenate([weight * A.matvec(x), *[x - P(x) for P in projectors]])

    def adjoint(y):
        parts = zip(projectors, y[m:].reshape(-1, n), strict=True)
        return weight * A.rmatvec(y[:m]) + sum(u - P(u) for P, u in parts)

    S = LinearOperator((m + n * len(projectors), n), forward, adjoint, dtype=float)
    r = -forward(x0)
    r[:m] += weight * b
    return x0 + lsmr(S, r, atol=tolerance, btol=tolerance, conlim=0, maxiter=10**5)[0]


def operators():
    rows, ratios = [], []
    for name, A, b, x0, weight, sets in [*flows(128), *flows(300), *images(256)]:
        peer = partial(stacked, A, b, x0, weight, [P for _, P in sets])
        exact = peer(1e-13)
        error = partial(true_error, exact=exact, x0=x0)
        ours = measure(
            lambda A=A, b=b, x0=x0, sets=sets: (
                opsplit.project(x0, [opsplit.Equations(A, b), *[make() for make, _ in sets]]).x
            ),
            judge=error,
            warm=compile_kernels,
        )
        for tolerance in TOLERANCES:
            if (theirs := measure(partial(peer, tolerance), judge=error)).value <= SOLVED:
                break
        ratios.append(theirs.seconds / ours.seconds)
        rows.append([name, f"{x0.size:,}", cell(ours), cell(theirs), f"{ratios[-1]:.2f}"])
    return table(["Problem", "Unknowns", "opsplit", "`lsmr`", "`lsmr` / ours"], rows), ratios


def beside_a_projector():
    sys.path.insert(0, str(DATA.parent / "problems"))
    sys.dont_write_bytecode = True
    from grids import problem, systems

    def solve(A, b, x0, *others):
        return opsplit.project(x0, [opsplit.Equations(A, b), *others]).x

    def warm():
        return __import__("pyamg"), __import__("approx_chol"), compile_kernels()

    rows, ratios = [], []
    for name, A in systems(250):
        if name != "rough coefficients":  # there the mask meets the equations at a tiny angle
            A, b, x0, exact, free = problem(A)
            error = partial(true_error, exact=exact, x0=x0)
            alone = measure(partial(solve, A, b, x0), judge=error, warm=warm)
            mask = opsplit.Projector(partial(np.multiply, free), free.size)
            both = measure(partial(solve, A, b, x0 + ~free, mask), judge=error, warm=warm)
            ratios.append(both.seconds / alone.seconds)
            rows.append([name, cell(alone), cell(both), f"{ratios[-1]:.2f}"])
    return table(["System", "Alone", "With a mask as a function", "Ratio"], rows), ratios


def cell(found):
    return found.failure or f"{duration(found.seconds)} ({found.value:.0e})"


def run():
    (first, gains), (second, costs) = operators(), beside_a_projector()
    rows = [
        ["Six divergences beside other sets", "`lsmr` over opsplit", spread(gains[:6])],
        ["Three blurs beside other sets", "`lsmr` over opsplit", spread(gains[6:])],
        ["All nine", "`lsmr` over opsplit", spread(gains)],
        [f"{len(costs)} sparse systems", "Beside a projector, over alone", spread(costs)],
    ]
    short = table(["Problems", "Times compared", "Ratio"], rows)
    return Report(short, f"{first}\n\n{second}", {"Operators beside other sets: lsmr": gains})
