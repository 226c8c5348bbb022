"""The PyTorch layer on a batch of 64 flows in a closed square, beside a dense pseudoinverse."""

from functools import partial
from statistics import median
from timeit import timeit

import numpy as np
import scipy.sparse as sp

import opsplit

from .measure import (
    Report,
    compile_kernels,
    duration,
    measure,
    table,
    true_error,
)

BATCH = 64


class Problem:
    """Each start and cotangent is a curl plus a gradient, so the answers are known."""

    def __init__(self, n, dtype):
        d, same = sp.eye_array(n, n - 1) - sp.eye_array(n, n - 1, k=-1), sp.eye_array(n)
        self.A = A = sp.csr_array(sp.hstack([sp.kron(d, same), sp.kron(same, d)]))
        inner, rng = sp.eye_array(n - 1), np.random.default_rng(0)
        curl = sp.csr_array(sp.vstack([sp.kron(inner, d), -sp.kron(d, inner)]))

        def random(B):
            return (B @ rng.standard_normal((B.shape[1], BATCH))).T.astype(dtype, order="C")

        self.x = random(curl) + random(A.T)
        self.x0, self.b, self.in_x0 = self.x + random(A.T), self.x @ A.T.astype(dtype), random(curl)
        self.g = self.in_x0 + random(A.T)

    def error(self, found):
        x, in_x0, in_b = (each.detach().numpy() for each in found)
        return max(
            true_error(x, self.x, self.x0),
            true_error(in_x0, self.in_x0, self.g),
            true_error(in_b @ self.A, self.g - self.in_x0, self.g),
        )


def ours(problem):
    from opsplit.torch import Projection

    return Projection(opsplit.Equations(problem.A, 0.0))


def dense(problem):
    import torch

    A = torch.tensor(problem.A.toarray().astype(problem.x0.dtype))
    inverse = torch.linalg.pinv(A)
    return lambda x0, b: x0 - (x0 @ A.T - b) @ inverse.T


def both_passes(layer, problem):
    import torch

    x0, b = (torch.from_numpy(each).requires_grad_() for each in (problem.x0, problem.b))
    x = layer(x0, b)
    return x, *torch.autograd.grad(x, (x0, b), torch.from_numpy(problem.g))


def first_and_later(make, problem, budget):
    """Both passes with the set-up, and without."""
    kept, small = [], Problem(4, problem.x0.dtype)

    def warm(on):
        compile_kernels()
        kept.append(make(on))
        both_passes(kept[0], on)

    timed = partial(measure, judge=problem.error, limit=600, budget=budget)
    first = timed(lambda: both_passes(make(problem), problem), warm=partial(warm, small))
    return first, timed(lambda: both_passes(kept[0], problem), warm=partial(warm, problem))


def in_projections(problem, pairs):
    """Both passes over one `project` on a kept set; in turn, since the machine's speed drifts."""
    layer, U = ours(problem), opsplit.Equations(problem.A, 0.0)

    def ratio():
        passes = timeit(lambda: both_passes(layer, problem), number=1)
        solve = timeit(lambda: opsplit.project(problem.x0.T, U.with_data(problem.b.T)), number=1)
        return passes / solve

    def typical():
        return median(ratio() for _ in range(pairs))

    return measure(typical, warm=lambda: (compile_kernels(), ratio()), limit=600, budget=0).value


def run():
    import torch  # noqa: F401  Its import is not timed.

    rows, ratios = [], []
    for n, dtype in [(23, "d"), (23, "f"), (51, "d"), (51, "f"), (708, "d")]:
        problem, is_small = Problem(n, dtype), n < 100
        first, later = first_and_later(ours, problem, is_small * 1.0)
        peer = first_and_later(dense, problem, 1.0) if is_small else ()
        ratios += [peer[0].seconds / first.seconds] if peer else []
        cells = [f"{duration(f.seconds)} ({f.value:.0e})" for f in (first, later, *peer)]
        ratio = in_projections(problem, 25 if is_small else 1)
        name = [f"{problem.A.shape[1]:,}", "double" if dtype == "d" else "single"]
        rows.append([*name, *cells[:2], f"{ratio:.1f}", *(cells[2:] or ["", ""])])
    header = [
        "opsplit, with set-up",
        "Later passes",
        "In projections",
        "Dense, with set-up",
        "Later passes",
    ]
    short = table(["Unknowns", "Precision", *header], rows)
    return Report(short, "", {"A layer, with its set-up: dense pseudoinverse": ratios})
