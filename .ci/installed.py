"""Checks an installed opsplit that has none of its extras."""

from pathlib import Path

import numpy as np

import opsplit

package = Path(opsplit.__file__).parent
assert "site-packages" in package.parts and (package / "py.typed").exists()

sets = [opsplit.Equations([1, 1, 1], 3), opsplit.GroupConstant(["a", "a", "b"])]
for method in ("auto", "cg", "ryu", "malitsky-tam"):
    np.testing.assert_allclose(opsplit.project([4, 0, 2], sets, method=method).x, 1)

for extra in ("chebfun", "jax", "mpi", "plot", "torch"):
    try:
        getattr(opsplit, extra)
    except ImportError as error:
        assert f"opsplit[{extra}]" in str(error), error
    else:
        raise AssertionError(f"opsplit.{extra} imported without its extra")
print("installed opsplit works")
