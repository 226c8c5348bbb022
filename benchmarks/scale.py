"""From one to ten million unknowns. Each start is a known point plus normals of the sets."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import opsplit

from .measure import (
    Report,
    compile_kernels,
    duration,
    measure,
    table,
    true_error,
)


def divergence(n, dimensions):
    """Of a staggered field on a grid of cells."""
    step = sp.eye_array(n, n + 1, k=1) - sp.eye_array(n, n + 1)
    parts = [
        sp.kron(sp.kron(sp.eye_array(n**axis), step), sp.eye_array(n ** (dimensions - 1 - axis)))
        for axis in range(dimensions)
    ]
    return sp.hstack(parts, format="csr")


def sparse(size, dimensions):
    """A field of given divergence, with one face in a hundred fixed."""
    rng = np.random.default_rng(0)
    A = divergence(round((size / dimensions) ** (1 / dimensions)), dimensions)
    exact, fixed = rng.standard_normal(A.shape[1]), rng.random(A.shape[1]) < 0.01
    pressure = np.cumsum(rng.standard_normal(A.shape[0])) / 30 + rng.standard_normal(A.shape[0])
    x0 = exact + A.T @ pressure + fixed * rng.standard_normal(exact.size)
    b = A @ exact
    return x0, exact, lambda: [opsplit.Equations(A, b), opsplit.FixedValues(fixed, exact)]


def matrix_free(size):
    """A band-limited image of zero mean, with one pixel in ten missing."""
    rng, n = np.random.default_rng(0), {10**6: 1000, 10**7: 3200}[size]
    frequencies = np.fft.fftfreq(n)
    band, known = np.hypot(frequencies[:, None], frequencies) < 0.15, rng.random((n, n)) > 0.1
    exact = np.fft.ifft2(np.fft.fft2(rng.standard_normal((n, n))) * band).real
    exact -= exact.mean()
    return (
        exact * known,
        exact,
        lambda: [
            opsplit.Bandlimited(band),
            opsplit.FixedValues(known, exact),
            opsplit.Projector(lambda x: x - x.mean(), (n, n)),
        ],
    )


def operator(size):
    """Overlapping sums of three entries as an operator, and a zero mean as a function."""
    rng, m = np.random.default_rng(0), size // 2 - 1

    def forward(x):
        return x[:-2:2] + x[1:-1:2] + x[2::2]

    def adjoint(y):
        x = np.zeros(size)
        for start in range(3):
            x[start : start + 2 * m : 2] += y
        return x

    exact = rng.standard_normal(size)
    exact -= exact.mean()
    A, b = LinearOperator((m, size), forward, adjoint, dtype=float), forward(exact)
    sets = lambda: [opsplit.Equations(A, b), opsplit.Projector(lambda x: x - x.mean(), size)]  # noqa: E731
    return exact + adjoint(rng.standard_normal(m)) + 1, exact, sets


def blocks(size):
    """Ten thousand separate sets, each of ten random rows."""
    rng, m = np.random.default_rng(0), 100_000
    entries = rng.standard_normal(4 * m), rng.integers(0, size, 4 * m), 4 * np.arange(m + 1)
    A, exact = sp.csr_array(entries, (m, size)), rng.standard_normal(size)
    parts = [(A[i : i + 10], A[i : i + 10] @ exact) for i in range(0, m, 10)]
    x0 = exact + A.T @ rng.standard_normal(m)
    return x0, exact, lambda: [opsplit.Equations(*part) for part in parts]


def bordered(size):
    """A divergence with a dense row and a dense column."""
    rng, A = np.random.default_rng(0), divergence(round((size / 2) ** 0.5), 2)
    column, row = rng.standard_normal((A.shape[0], 1)), np.ones((1, A.shape[1]))
    A = sp.block_array([[A, column], [row, None]], format="csr")
    exact = rng.standard_normal(A.shape[1])
    b = A @ exact
    return exact + A.T @ rng.standard_normal(b.size), exact, lambda: [opsplit.Equations(A, b)]


PROBLEMS = [
    *[("Matrix-free", matrix_free, (size,)) for size in (10**6, 10**7)],
    ("Operator and projector", operator, (10**7,)),
    *[(f"Sparse, {d}-D", sparse, (size, d)) for d in (2, 3) for size in (10**6, 10**7)],
    ("10,000 blocks", blocks, (300_000,)),
    ("Dense row and column", bordered, (10**6,)),
]


def run():
    rows = []
    for name, make, arguments in PROBLEMS:
        x0, exact, sets = make(*arguments)
        found = measure(
            lambda x0=x0, sets=sets: opsplit.project(x0, sets()),
            judge=lambda r, x0=x0, exact=exact: (
                r.method,
                r.iterations,
                true_error(r.x, exact, x0),
            ),
            warm=lambda: (__import__("pyamg"), compile_kernels()),
            limit=400,
            budget=5,
        )
        method, steps, error = found.value
        figures = duration(found.seconds), f"{error:.0e}", f"{found.megabytes:.0f} MB"
        rows.append([name, f"{x0.size:,}", method, steps, *figures])
    return Report(table(["Problem", "Unknowns", "Route", "Steps", "Time", "Error", "Memory"], rows))
