"""Making forecasts add up across regions, purposes and quarters.

python examples/reconcile.py [tourism.csv.gz]

The file has the columns Quarter, Region, State, Purpose and Trips. Its last whole year is held
out. Each series and each total is forecast on its own, so the forecasts contradict one another.
Those that add up along one axis are a subspace, and reconciling projects on the intersection of
the three. The truth is in it too, so projecting cannot increase the weighted error.
"""

import argparse
import math
import re

import numpy as np
import scipy.sparse as sp
from _tables import Table

import opsplit


def main(path=None, decimal=None):
    trips, state = generate() if path is None else read(path, decimal)
    regions, purposes, _, quarters = trips.shape
    # Each matrix gives the totals along one axis: the country and its states, all purposes, a year.
    in_state = state == np.unique(state)[:, None]
    totals = [
        np.vstack([np.ones(regions), in_state]),
        np.ones((1, purposes)),
        np.ones((1, quarters)),
    ]
    summing = [np.vstack([C, np.eye(C.shape[1])]) for C in totals]
    history = np.einsum("ar,bp,cq,rpyq->yabc", *summing, trips, optimize=True)
    truth, (forecast, variance) = history[-1], smooth(history[:-1])

    space = opsplit.Weighted(1 / variance)
    rules = [adding_up(C, axis, space.dims) for axis, C in enumerate(totals)]
    reconciled = opsplit.project(forecast, [opsplit.NullSpace(A, space) for A in rules]).x

    def contradiction(x):
        return max(np.abs(A @ x.ravel()).max() for A in rules)

    return {
        "forecasts": forecast.size,
        "largest contradiction before": contradiction(forecast),
        "largest contradiction after": contradiction(reconciled),
        "weighted error before": space.norm(forecast - truth) / math.sqrt(truth.size),
        "weighted error after": space.norm(reconciled - truth) / math.sqrt(truth.size),
        "total forecast before": forecast[0, 0, 0],
        "total forecast after": reconciled[0, 0, 0],
        "true total": truth[0, 0, 0],
    }


def adding_up(C, axis, dims):
    """The equations which say that, along an axis, the first entries are `C` times the others."""
    before, after = sp.eye_array(math.prod(dims[:axis])), sp.eye_array(math.prod(dims[axis + 1 :]))
    return sp.kron(sp.kron(before, sp.csr_array(np.hstack([-np.eye(len(C)), C]))), after, "csr")


def smooth(history):
    """Next year by exponential smoothing, at each series's best rate, and its error variance."""
    rates = np.linspace(0.1, 1, 10).reshape(-1, 1, 1, 1)
    level, squares = history[0], 0.0
    for year in history[1:]:
        squares = squares + np.ones_like(rates) * (year - level) ** 2
        level = level + rates * (year - level)
    # Ties, as in a short history, go to the lowest rate whatever the rounding.
    best = np.argmax(squares <= squares.min(axis=0) * (1 + 1e-9), axis=0)[None]
    variance = np.take_along_axis(squares, best, 0)[0] / (len(history) - 1)
    least = 1e-10 * variance.max() or 1.0  # a series that never changed would get infinite weight
    return np.take_along_axis(level, best, 0)[0], np.maximum(variance, least)


def generate(regions=24, purposes=4, years=12):
    """Trips by region, purpose, year and quarter, and each region's state."""
    rng = np.random.default_rng(0)
    size = rng.lognormal(4, 1, (regions, purposes, 1, 1))
    season = rng.uniform(0.7, 1.3, (regions, purposes, 1, 4))
    trend = np.exp(rng.normal(0.01, 0.04, (regions, 1, years, 1)).cumsum(axis=2))
    return rng.poisson(size * season * trend).astype(float), np.arange(regions) % 5


def read(path, decimal):
    table = Table(path, ["Quarter", "Region", "State", "Purpose", "Trips"], decimal)
    time, values = table.convert("Quarter", quarter_of, np.nan, float), table.numbers("Trips")
    labels = [table.labels(name) for name in ("State", "Region", "Purpose")]
    absent = np.any([np.isnan(time), np.isnan(values), *[np.equal(c, None) for c in labels]], 0)
    if absent.any():
        raise ValueError(f"{table.place(np.argmax(absent))}: a value is missing")
    places, region = np.unique(np.column_stack(labels[:2]).astype(str), axis=0, return_inverse=True)
    purposes, purpose = np.unique(labels[2], return_inverse=True)
    first, end = math.ceil(time.min() / 4), int(time.max() + 1) // 4  # whole years only
    if end - first < 3:
        raise ValueError(f"{path} covers fewer than three whole years")

    trips = np.full((len(places), len(purposes), 4 * (end - first)), np.nan)
    for row in np.flatnonzero((time >= 4 * first) & (time < 4 * end)):
        cell = region[row], purpose[row], int(time[row]) - 4 * first
        if not np.isnan(trips[cell]):
            raise ValueError(f"{table.place(row)}: repeats a region, purpose and quarter")
        trips[cell] = values[row]
    for r, p, t in np.argwhere(np.isnan(trips))[:1]:
        series = ", ".join([*places[r], purposes[p]])
        raise ValueError(f"{path} has no row for {series} in {first + t // 4}Q{t % 4 + 1}")
    return trips.reshape(*trips.shape[:2], -1, 4), places[:, 0]


def quarter_of(text):
    """Quarters since the year zero."""
    for form in (r"(?P<y>\d{4})\W*Q(?P<q>[1-4])", r"Q(?P<q>[1-4])\W*(?P<y>\d{4})"):
        if found := re.fullmatch(form, text, re.IGNORECASE):
            return 4 * int(found["y"]) + int(found["q"]) - 1
    if found := re.fullmatch(r"(\d{4})-(0[1-9]|1[0-2])-\d\d([ T].*)?", text):
        return 4 * int(found[1]) + (int(found[2]) - 1) // 3
    raise ValueError("expected a quarter such as 1998Q1, or a date such as 1998-01-01")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?", help="a CSV file; without one, data are generated")
    parser.add_argument("--decimal", choices=[".", ","], help="where the file leaves it in doubt")
    try:
        for name, value in main(**vars(parser.parse_args())).items():
            print(f"{name}: {value:.8g}")
    except (OSError, ValueError) as error:
        parser.exit(2, f"error: {error}\n")
