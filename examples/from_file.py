"""Project on a sparse system from a file: python examples/from_file.py SYSTEM.npz

The file is one that ``scipy.sparse.save_npz`` writes, with optional arrays ``b`` (by default zero)
and ``x0`` (by default ones) beside the matrix. The ``opsplit`` command reads many more formats.
"""

import sys
import zipfile

import numpy as np
import scipy.sparse as sp

import opsplit


def main(path: str) -> opsplit.Result:
    with open(path, "rb") as file:
        A = sp.load_npz(file)
    with np.load(path) as stored:
        b, x0 = stored.get("b", 0.0), stored.get("x0", np.ones(A.shape[1]))
    result = opsplit.project(x0, [opsplit.Equations(A, b)])
    print(f"{A.shape[0]} equations in {A.shape[1]} unknowns, {result.message}")
    moved, residual = np.linalg.norm(result.x - x0), np.linalg.norm(A @ result.x - b)
    print(f"moved {moved:.6g}, residual {residual:.1e}")
    return result


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        main(sys.argv[1])
    except (OSError, EOFError, TypeError, ValueError, zipfile.BadZipFile) as error:
        sys.exit(f"{sys.argv[1]}: cannot read a sparse system from it: {error}")
    except opsplit.OpsplitError as error:
        sys.exit(f"{sys.argv[1]}: {error}")
