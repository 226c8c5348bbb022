import os
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):  # test processes share the cores
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import numpy as np  # noqa: E402
import pytest  # noqa: E402

from opsplit.preconditioners import factor  # noqa: E402

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of public test data. Without it a test skips, or in CI fails."""
    if not DATA.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no test data in {DATA}")
    return DATA


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def factors(monkeypatch):
    """The entries of each sparse or band factor that is computed."""
    sizes, direct = [], factor.from_substitution

    def recording(gram, substitute, order, entries):
        sizes.append(entries)
        return direct(gram, substitute, order, entries)

    monkeypatch.setattr(factor, "from_substitution", recording)
    return sizes
