"""Ryu's splitting with resolvents in place of projectors. It needs pyproximal.

A sparse signal with entries in [0, 1] is recovered from a few linear measurements:

    minimise ‖x‖₁  subject to  0 <= x <= 1  and  A x = b.

The limit is a solution. Unlike with subspaces alone, it need not be the one nearest the start.
"""

from itertools import islice

import numpy as np
import pyproximal

import opsplit

rng = np.random.default_rng(0)
signal = np.zeros(400)
signal[rng.choice(signal.size, 20, replace=False)] = rng.uniform(0.2, 1, 20)
A = rng.standard_normal((100, signal.size))

terms = [pyproximal.L1(), pyproximal.Box(0, 1), opsplit.Equations(A, A @ signal)]
splitting = opsplit.Ryu(terms, tau=0.1)
start = splitting.lift(np.zeros(signal.size))

# At a fixed point the three shadows agree. Their spread is a residual, not a bound on the error.
for k, step in enumerate(islice(splitting.iterate(start, relaxation=0.9), 10_000)):
    if (spread := np.ptp(step.shadow, axis=0).max()) < 1e-10:
        print(f"the shadows agree to {spread:.0e} after {k} steps")
        break

error = np.abs(step.shadow[0] - signal).max()
print(f"{signal.size} entries recovered from {len(A)} measurements, with error {error:.0e}")
assert error < 1e-8
