"""A linear regression with several fixed effects.

python examples/fixed_effects.py
python examples/fixed_effects.py InstEval.csv.gz -y y -x service -f s d lectage
python examples/fixed_effects.py flights.csv.gz -y arr_delay -x dep_delay -f tailnum dest month

By the Frisch–Waugh–Lovell theorem, the coefficients are those of a plain regression, once the
outcome and the regressors are projected on the vectors whose mean is zero in every group.
The multipliers of that projection are each column's effects, and combine as the columns do.
"""

import argparse

import numpy as np
import pandas as pd

import opsplit


def main(path=None, outcome=None, regressors=(), effects=(), weights=None):
    if path is None:
        regressors, effects, dropped = ["training", "tenure"], ["worker", "firm", "year"], 0
        columns, factors, w = generate()
    elif not (outcome and regressors and effects):
        raise ValueError("with a file, name its outcome (-y), regressors (-x) and effects (-f)")
    else:
        columns, factors, w, dropped = read(path, [outcome, *regressors], effects, weights)

    space = None if w is None else opsplit.Weighted(w)
    zero_means = [opsplit.GroupConstant(labels, space).complement() for labels in factors]
    # The tolerance is relative to each column, so take out the constant, which is an effect too.
    columns = columns - columns.mean(axis=0)
    result = opsplit.project(columns, zero_means, multipliers=True)

    root = 1.0 if w is None else np.sqrt(w)[:, None]
    coefficients = regress(root * result.x, np.linalg.norm(root * columns, axis=0), regressors)
    numbers = {"rows": len(columns), "rows dropped for missing values": dropped}
    numbers |= {f"coefficient of {name}": value for name, value in coefficients.items()}
    for name, labels, of_columns in zip(effects, factors, result.multipliers, strict=True):
        # One for each label, in sorted order. Only the differences between them are determined.
        each, names = of_columns @ np.r_[1, -np.array([*coefficients.values()])], np.unique(labels)
        numbers[f"effect of {name} {names[-1]} less that of {names[0]}"] = each[-1] - each[0]
    return numbers


def regress(projected, sizes, regressors):
    y, X = projected[:, 0], projected[:, 1:] / np.where(sizes[1:] > 0, sizes[1:], 1)
    Q, R = np.linalg.qr(X)
    for j, name in enumerate(regressors):
        if j >= len(R) or abs(R[j, j]) < 1e-6:
            raise ValueError(f"{name} is explained by the effects and earlier regressors; drop it")
    return dict(zip(regressors, np.linalg.solve(R, Q.T @ y) / sizes[1:], strict=True))


def generate(workers=5000, years=8, firms=200):
    """Wages, with coefficients 0.5 and -0.2. Able workers train more, which biases a plain fit."""
    rng = np.random.default_rng(0)
    worker, year = np.divmod(np.arange(workers * years), years)
    moves = rng.choice([-1, 0, 1], (workers, years), p=[0.03, 0.94, 0.03])
    firm = ((rng.integers(0, firms, (workers, 1)) + moves.cumsum(axis=1)) % firms).ravel()
    ability, premium = rng.standard_normal(workers)[worker], rng.standard_normal(firms)[firm]
    training, tenure, luck = rng.standard_normal((3, worker.size))
    training += ability
    wage = 0.5 * training - 0.2 * tenure + ability + premium + 0.03 * year + 0.3 * luck
    return np.column_stack([wage, training, tenure]), [worker, firm, year], None


def read(path, variables, effects, weights):
    """The complete rows of a CSV file, and the number of others."""
    numeric = [*variables, weights] if weights else variables
    pd.read_csv(path, header=None, nrows=2)  # refuses a long first row, which would shift columns
    table = pd.read_csv(path, skipinitialspace=True, low_memory=False)
    if absent := [name for name in (*numeric, *effects) if name not in table]:
        raise ValueError(f"{path} has no column {absent[0]!r}; it has {list(table)}")
    rows = table.dropna(subset=[*numeric, *effects])
    rows = rows[rows[weights] != 0] if weights else rows
    if rows.empty:
        raise ValueError(f"{path} has no complete row")
    columns, factors = rows[variables].to_numpy(float), [rows[name].to_numpy() for name in effects]
    w = rows[weights].to_numpy(float) if weights else None
    return np.asarray_chkfinite(columns), factors, w, len(table) - len(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?", help="a CSV file; without one, data are generated")
    parser.add_argument("-y", "--outcome", metavar="COLUMN")
    parser.add_argument("-x", "--regressors", metavar="COLUMN", nargs="+", default=())
    parser.add_argument("-f", "--effects", metavar="COLUMN", nargs="+", default=())
    parser.add_argument("-w", "--weights", metavar="COLUMN", help="rows of zero weight are dropped")
    try:
        for name, value in main(**vars(parser.parse_args())).items():
            print(f"{name}: {value:.8g}")
    except (OSError, ValueError) as error:
        parser.exit(2, f"error: {error}\n")
