"""Small awkward panels, and their fixed effects removed by dense least squares."""

import numpy as np
import scipy.linalg as la


def residuals(y, factors, weights=None):
    """By a QR factor of independent dummies, refined with residuals in extended precision."""
    D = np.hstack([np.equal.outer(f, np.unique(f)) for f in factors]).astype(float)
    R, pivots = la.qr(D, mode="r", pivoting=True)
    D = D[:, pivots[: np.count_nonzero(np.abs(R.diagonal()) > 1e-9)]]
    w = np.ones(len(D)) if weights is None else weights / 2.0 ** np.frexp(weights.max())[1]
    R = la.qr(np.sqrt(w)[:, None] * D, mode="r")[0][: D.shape[1]]
    x, D = y.astype(np.result_type(y, np.longdouble)), D.astype(np.longdouble)
    double = np.result_type(y, float)
    for _ in range(6):
        x -= D @ la.cho_solve((R, False), ((w * x.T) @ D).T.astype(double))
    return x.astype(double)


def uniform(rng, n):
    return [rng.integers(0, rng.integers(1, n + 1), n) for _ in range(rng.integers(2, 5))]


def unbalanced(rng, n):
    """A few large groups, and many singletons."""
    return [rng.zipf(rng.uniform(1.2, 2.5), n) for _ in range(rng.integers(2, 4))]


def disconnected(rng, n):
    island = rng.integers(0, 5, n)
    return [100 * island + rng.integers(0, rng.integers(1, 9), n) for _ in range(3)]


def nested(rng, n):
    fine = rng.integers(0, n // 2 + 1, n)
    return [fine // 3, fine, rng.integers(0, 4, n), fine // 6][: rng.integers(2, 5)]


def repeated(rng, n):
    a, b = uniform(rng, n)[:2]
    return [a, -a, b, b][: rng.integers(2, 5)]


def chain(rng, n):
    """Each group overlaps only its neighbours."""
    i, width = np.arange(n), rng.integers(2, 7)
    return [i // width, (i + 1) // width, i % 3][: rng.integers(2, 4)]


def bridged(rng, n):
    """Two well-connected halves, joined by the first row."""
    half = np.arange(n) % 2
    a, b = (2 * rng.integers(0, n // 20 + 1, n) + half for _ in range(2))
    b[0] = b[-1] | 1
    return [a, b]


def movers(rng, n):
    """Workers, firms on a ring, and years."""
    workers, firms = n // 4 + 1, n // 12 + 2
    moves = rng.choice([-1, 0, 1], (workers, 4), p=[0.1, 0.8, 0.1])
    firm = (rng.integers(0, firms, (workers, 1)) + moves.cumsum(axis=1)) % firms
    return [np.arange(n) // 4, firm.ravel()[:n], np.arange(n) % 4]


def cohorts(rng, n):
    """Age, period and cohort: linear trends are a null vector that no graph shows."""
    age, period = rng.integers(0, 12, (2, n))
    return [age, period, period - age]


PANELS = [uniform, unbalanced, disconnected, nested, repeated, chain, bridged, movers, cohorts]


def problem(seed):
    """A start, factors, weights (or None) and a tolerance."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([1, 2, 3, 5, 8, 20, 60, 150, 300]))
    factors = PANELS[seed % len(PANELS)](rng, n)
    weights = None
    if (kind := rng.integers(4)) == 1:
        weights = 10 ** rng.uniform(-rng.choice([1, 6, 12]), 0, n)
    elif kind == 2:
        weights = np.where((rng.random(n) < 0.05) | (np.arange(n) == 0), 0.1 ** rng.integers(13), 1)
    y = rng.standard_normal(n)
    if (kind := rng.integers(6)) == 1:
        y += 1e8
    elif kind == 2:
        y += 1e6 * np.sin(factors[rng.integers(len(factors))])
    elif kind == 3:  # nearly done
        y = residuals(y, factors, weights) + 0.1 ** rng.integers(4, 9) * rng.standard_normal(n)
    elif kind == 4 and weights is not None:  # inverse variances
        y /= np.sqrt(weights)
    if weights is not None:
        weights = weights * 10.0 ** rng.choice([-100, 0, 0, 100])
    y *= 10.0 ** rng.choice([-150, -20, 0, 0, 150])
    return y, factors, weights, rng.choice([1e-4, 1e-8, 1e-8, 1e-11, 1e-17])


def error(x, exact, y, weights=None):
    """In the weighted norm, and relative to `y`."""
    root = 1.0 if weights is None else np.sqrt(weights / weights.max())
    size = np.abs(y).max() or 1.0
    return la.norm(root * ((x - exact) / size)) / (la.norm(root * (y / size)) or 1.0)


def planted(rng, factors):
    """For a panel too large for dense algebra: its rows twice, data, and their exact residuals.

    The residuals cancel within each pair of rows, and so within every group.
    """
    factors = [np.repeat(f, 2) for f in factors]
    exact = np.kron(rng.standard_normal(factors[0].size // 2), [1, -1])
    return exact + sum(rng.standard_normal(f.max() + 1)[f] for f in factors), factors, exact
