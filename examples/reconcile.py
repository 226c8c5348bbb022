"""Making forecasts add up across regions, purposes and quarters.

python examples/reconcile.py [tourism.csv.gz]

The CSV file has the columns Quarter (as 1998Q1 or 1998-01-01), Region, State, Purpose and Trips.
Its last whole year is held out.

Each series and each total is forecast on its own, so the forecasts contradict one another.
Those that add up along one axis are a subspace, and reconciling projects on the intersection of
the three. The truth is in it too, so projecting cannot increase the weighted error.
"""

import argparse
import math

import numpy as np
import pandas as pd
import scipy.sparse as sp

import opsplit


def main(path=None):
    trips, state = generate() if path is None else read(path)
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


def read(path):
    """As `generate`, from the whole years of a file."""
    rows, series = pd.read_csv(path, skipinitialspace=True), ["State", "Region", "Purpose"]
    if absent := [name for name in ("Quarter", *series, "Trips") if name not in rows]:
        raise ValueError(f"{path} has no column {absent[0]!r}; it has {list(rows)}")
    rows["Quarter"] = pd.PeriodIndex(rows.Quarter.str.replace(" Q", "Q"), freq="Q")
    if (repeats := rows.duplicated([*series, "Quarter"])).any():
        raise ValueError(f"{path}: row {repeats.argmax() + 1} repeats a series and a quarter")
    first, last = (rows.Quarter.min() + 3).year, (rows.Quarter.max() - 3).year
    if last - first < 2:
        raise ValueError(f"{path} covers fewer than three whole years")
    quarters = pd.period_range(f"{first}Q1", f"{last}Q4", freq="Q")
    grid = pd.MultiIndex.from_product([sorted(rows.Purpose.dropna().unique()), quarters])
    table = rows.pivot(index=series[:2], columns=["Purpose", "Quarter"], values="Trips")
    table = table.reindex(columns=grid).astype(float)
    for i, j in np.argwhere(~np.isfinite(table.to_numpy()))[:1]:
        place = ", ".join(map(str, (*table.index[i], *grid[j])))
        raise ValueError(f"{path} has no value for {place}")
    trips = table.to_numpy().reshape(len(table), -1, last - first + 1, 4)
    return trips, table.index.get_level_values("State").to_numpy()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?", help="a CSV file; without one, data are generated")
    try:
        for name, value in main(**vars(parser.parse_args())).items():
            print(f"{name}: {value:.8g}")
    except (OSError, ValueError) as error:
        parser.exit(2, f"error: {error}\n")
