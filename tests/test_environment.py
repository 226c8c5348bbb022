"""Forks, and machines on which numba cannot compile or cache."""

import os
import subprocess
import sys

import pytest
from launch import ROOT

SOLVE = """
import numpy as np, opsplit
from opsplit.spaces import fused
fused.kernels_for.settle(compiled=True)
n = fused.LONG
x0, free = np.sin(np.arange(n)), np.arange(n) % 3 > 0
x = opsplit.project(x0, [opsplit.Support(free), opsplit.Projector(lambda x: x - x.mean(), n)]).x
assert np.allclose(x, free * (x0 - x0[free].mean()))
print(fused.kernels_for.settled.__name__)
"""
FORK = """
import os, signal, threading, time
import numpy as np, scipy.sparse as sp, opsplit
signal.alarm(100)
rng, kept = np.random.default_rng(0), []
sparse = sp.random_array((3000, 9000), density=4e-4, random_state=rng)
matrices = rng.standard_normal((600, 6000)), sparse

def work():
    while True:  # so that a fork also lands in the building of a factor
        for A in matrices:
            kept[:] = [(A, U := opsplit.NullSpace(A))]
            for _ in range(3):
                U @ np.ones(A.shape[1])

threading.Thread(target=work, daemon=True).start()
while not kept:
    time.sleep(0.01)
for _ in range(12):
    time.sleep(0.05 + rng.random() / 10)
    if not (child := os.fork()):
        signal.alarm(30)
        A, U = kept[0]
        os._exit(int(np.abs(A @ (U @ np.ones(A.shape[1]))).max() > 1e-8))
    assert os.waitpid(child, 0)[1] == 0
os._exit(0)
"""


def run(code, **variables):
    environment = {**os.environ, **variables}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_numba_with_its_compiler_switched_off():
    assert run(SOLVE, NUMBA_DISABLE_JIT="1").strip() == "opsplit.spaces.fused"


def test_numba_with_nowhere_to_cache():
    pytest.importorskip("numba")
    nowhere = "from numba.core.caching import CacheImpl\nCacheImpl._locator_classes = []\n"
    assert run(nowhere + SOLVE + "import opsplit.effects.kernels_numba").strip().endswith("_numba")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
def test_a_fork_beside_a_running_solve():
    assert not run(FORK, OPENBLAS_NUM_THREADS="2")


@pytest.mark.parametrize(
    ("code", "is_loaded"),
    [
        ("import opsplit", True),
        ("from opsplit.result import Status", True),
        ("from opsplit.cli import main; main(['--help'])", False),
        ("import importlib; importlib.import_module('opsplit.cli')", False),
    ],
)
def test_only_the_command_puts_off_the_imports(code, is_loaded):
    """A program that limits its memory, or times a solve, after its imports relies on this."""
    code += f"; import sys; assert ('pylops' in sys.modules) == {is_loaded}"
    subprocess.run([sys.executable, "-c", code], check=True)
