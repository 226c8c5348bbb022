"""One problem on the serial path, and on one and two MPI ranks of one thread each."""

import json
import os
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path
from statistics import median

import numpy as np

import opsplit

from .measure import Report, compile_kernels, duration, table

ROWS, LENGTH = 2048, 4096


def solve(distributed):
    """Recover band-limited traces with gaps (local), given that the traces sum to zero (not)."""
    rank, ranks, total = 0, 1, lambda value: value
    if distributed:
        from mpi4py import MPI
        from pylops_mpi import DistributedArray

        from opsplit.mpi import Distributed, Local

        comm = MPI.COMM_WORLD
        rank, ranks, total = comm.rank, comm.size, comm.allreduce
    shape = ROWS // ranks, LENGTH
    generators = [np.random.default_rng(rank * shape[0] + row) for row in range(shape[0])]
    known = np.array([rng.random(LENGTH) > 0.05 for rng in generators])

    def low_pass(x):
        return np.fft.irfft(np.fft.rfft(x)[:, : LENGTH // 16], LENGTH)

    def centred(x):
        x = getattr(x, "local_array", x).reshape(shape)
        x -= total(x.sum(axis=0)) / ROWS
        return x.ravel()

    exact = centred(low_pass(np.array([rng.standard_normal(LENGTH) for rng in generators])))
    x0, known = exact * known.ravel(), known.ravel()
    band, space = opsplit.Projector(low_pass, shape), opsplit.Euclidean(ROWS * LENGTH)
    if distributed:
        space = Distributed(ROWS * LENGTH)
        band, x0 = Local(band, space), DistributedArray(space.size, local_array=x0)
    sets = [band, opsplit.FixedValues(known, exact, space), opsplit.Projector(centred, space)]
    compile_kernels()
    times = []
    for _ in range(3):
        total(0)
        start = time.perf_counter()
        result = opsplit.project(x0, sets)
        times.append(time.perf_counter() - start)
    tracemalloc.start()
    opsplit.project(x0, sets, maxiter=3, throw=False)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    miss = getattr(result.x, "local_array", result.x) - exact
    error = (total(miss @ miss) / total(exact @ exact)) ** 0.5
    if rank == 0:
        print(json.dumps([median(times), result.iterations, error, peak]))


def launch(ranks):
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] if ranks else []
    single = {"UCX_TLS": "self,sm", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [*launcher, sys.executable, "-m", __spec__.name, str(ranks)]
    output = subprocess.check_output(command, env=os.environ | single, timeout=600, text=True)
    return json.loads(output.splitlines()[-1])


def run():
    found = [launch(ranks) for ranks in (0, 1, 2)]
    rows = [
        [name, duration(seconds), steps, f"{error:.0e}", f"{peak:.0f} MB"]
        for name, (seconds, steps, error, peak) in zip(
            ("Serial", "1 rank", "2 ranks"), found, strict=True
        )
    ]
    return Report(table(["Run", "Time", "Steps", "Error", "Memory of a rank"], rows))


if __name__ == "__main__":
    solve(distributed=sys.argv[1] != "0")
