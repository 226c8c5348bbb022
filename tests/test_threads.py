"""Factors that pass between threads, and solves in threads that outlive the main one."""

import ctypes
import gc
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from launch import ROOT

import opsplit as o
from opsplit import threads
from opsplit.preconditioners.superlu import Factor, _Ledger


class Mallinfo(ctypes.Structure):
    _fields_ = [(f"field{i}", ctypes.c_size_t) for i in range(10)]


@pytest.fixture
def allocated():
    """A function that gives the bytes that glibc has handed out and not got back."""
    if sys.platform != "linux" or not hasattr(library := ctypes.CDLL(None), "mallinfo2"):
        pytest.skip("needs glibc")
    library.mallinfo2.restype = Mallinfo

    def measure():
        gc.collect()
        info = library.mallinfo2()
        return info.field4 + info.field7  # mapped on their own, and in the heaps

    return measure


def laplacian(m):
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m))
    return sp.csc_array(sp.kronsum(line, line))


def in_a_thread_that_ends(action):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(action).result()


@pytest.mark.parametrize("m", [12, 60])
@pytest.mark.parametrize("maker", ["main", "worker", "ended"])
@pytest.mark.parametrize("dropper", ["main", "worker", "ended"])
def test_a_factor_is_freed_in_any_thread(allocated, m, maker, dropper):
    A, kept = laplacian(m), []
    with ThreadPoolExecutor(1) as pool:
        run_in = {
            "main": lambda action: action(),
            "worker": lambda action: pool.submit(action).result(),
            "ended": in_a_thread_that_ends,
        }
        before = allocated()
        for _ in range(5):
            run_in[maker](lambda: kept.append(Factor(A)))
        size = allocated() - before
        np.testing.assert_allclose(kept[0].solve(A @ np.ones(m * m)), 1)
        run_in[dropper](kept.clear)
        assert allocated() - before < size / 10


def test_dropping_a_factor_leaves_the_threads_own_to_be_freed(allocated):
    A, kept = laplacian(60), []
    in_a_thread_that_ends(lambda: kept.append(Factor(A)))
    before = allocated()
    own = sp.linalg.splu(A)
    size = allocated() - before
    kept.clear()
    del own
    assert allocated() - before < -size / 2


def test_a_scipy_that_keeps_no_ledger_changes_nothing(allocated, monkeypatch):
    monkeypatch.setattr(_Ledger, "_NAME", "another name")
    A, before = laplacian(60), allocated()
    factor = Factor(A)
    size = allocated() - before
    np.testing.assert_allclose(factor.solve(A @ np.ones(3600)), 1)
    del factor
    assert allocated() - before < size / 10


def test_sets_free_the_factors_that_the_solvers_threads_made(allocated, factors, monkeypatch, rng):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    A = laplacian(70)[:-300][:, rng.permutation(4900)]
    sizes = []
    for _ in range(2):  # the first round loads modules
        before, sets = allocated(), [o.NullSpace(A, solver="direct") for _ in range(2)]
        threads.parallel_map(lambda U: U @ np.ones(4900), sets)
        sizes.append(allocated() - before)
        del sets
    assert len(factors) == 4 and allocated() - before < sizes[1] / 10


def run(code):
    environment = {**os.environ, "OMP_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    return done.returncode, done.stdout.strip(), done.stderr


OUTLIVING = """
import os, threading
import numpy as np, scipy.sparse as sp
from opsplit.preconditioners.superlu import Factor

A, kept, theirs = 2 * sp.eye_array(50, format="csc"), [], []

def make():
    kept.append(Factor(A))
    theirs.append(sp.linalg.splu(A))  # so that the thread's ledger is never empty

for _ in range(3):
    (thread := threading.Thread(target=make)).start()
    thread.join()
del kept[0]
if hasattr(os, "fork"):
    if not (child := os.fork()):
        is_right = (kept[0].solve(np.ones(50)) == 0.5).all()
        kept.clear()
        os._exit(0 if is_right and Factor(A).entries else 1)
    assert os.waitpid(child, 0)[1] == 0
np.still_held_at_exit = kept.pop()
print(kept[0].solve(np.ones(50))[0])
"""


def test_factors_outlive_their_threads_in_silence_through_a_fork_and_the_exit():
    assert run("import warnings; warnings.simplefilter('ignore')" + OUTLIVING) == (0, "0.5", "")


LATE = """
import atexit, threading
import numpy as np, opsplit

def solve():
    rows, columns = np.indices((400, 300))
    x0 = np.random.default_rng(0).standard_normal((400, 300, 2))
    x = opsplit.project(x0, [opsplit.GroupConstant(k).complement() for k in (rows, columns)]).x
    print(np.allclose(x, x0 - x0.mean(0) - x0.mean(1, keepdims=True) + x0.mean((0, 1))))

atexit.register(solve)
threading.Thread(target=lambda: threading.main_thread().join() or solve()).start()
"""


def test_solves_after_the_main_thread_has_ended():
    assert run(LATE) == (0, "True\nTrue", "")


@pytest.mark.parametrize("possible", [0, 1, 3])
def test_a_map_uses_the_threads_that_can_be_started(monkeypatch, possible):
    start, started, together = threading.Thread.start, [], threading.Barrier(possible + 1)

    def limited(thread):
        if len(started) == possible:
            raise RuntimeError("can't start new thread")
        started.append(thread)
        start(thread)

    def square(i):
        if i <= possible:
            together.wait(30)
        return i * i, np.geterr()["over"]

    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    monkeypatch.setattr(threading.Thread, "start", limited)
    with np.errstate(over="raise"):
        assert threads.parallel_map(square, range(9)) == [(i * i, "raise") for i in range(9)]
    assert not any(thread.is_alive() for thread in started)


@pytest.mark.parametrize("failing", [0, 1])
def test_a_map_passes_on_an_error_from_either_thread(monkeypatch, failing):
    together = threading.Barrier(2)

    def divide(i):
        together.wait(30)
        return 1 / (i - failing)

    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    with pytest.raises(ZeroDivisionError):
        threads.parallel_map(divide, range(2))
