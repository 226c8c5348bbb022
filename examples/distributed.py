"""Constraints that couple MPI ranks. Run: mpiexec -n 2 python examples/distributed.py

Each rank holds the demand of some regions over a year. Find the nearest plan in which every region
keeps its yearly total (local to a rank), the regions together meet each day's supply (a sum over
all ranks), and the first region is closed in the first week.
"""

import numpy as np
from mpi4py import MPI
from pylops_mpi import DistributedArray

import opsplit
from opsplit.mpi import Distributed, Local

DAYS = 365


def main(regions_per_rank: int = 2000) -> float:
    comm = MPI.COMM_WORLD
    shape = (regions_per_rank, DAYS)
    demand = np.random.default_rng(comm.rank).gamma(9.0, size=shape)
    regions = regions_per_rank * comm.size
    space = Distributed(regions * DAYS)
    x0 = DistributedArray(space.size, local_array=demand.ravel())

    def keep_daily_sums(x: DistributedArray) -> DistributedArray:
        plan = x.local_array.reshape(shape)
        plan -= comm.allreduce(plan.sum(axis=0)) / regions
        return x

    supply = np.full(shape, comm.allreduce(demand.sum()) / space.size)
    meets_supply = opsplit.Projector(keep_daily_sums, space).through(
        DistributedArray(space.size, local_array=supply.ravel())
    )
    keeps_totals = opsplit.Projector(lambda x: x - x.mean(axis=1, keepdims=True), shape)
    is_open = np.ones(shape, bool)
    is_open[0, :7] = comm.rank > 0

    sets = [
        meets_supply,
        Local(keeps_totals.through(demand), space),
        opsplit.Support(is_open, space),
    ]
    result = opsplit.project(x0, sets, rtol=1e-10)

    plan = result.x.local_array.reshape(shape)
    misses = [
        np.abs(comm.allreduce((plan - supply).sum(axis=0))).max(),
        np.abs((plan - demand).sum(axis=1)).max(),
        np.abs(plan[~is_open]).max(initial=0),
    ]
    miss = comm.allreduce(max(misses), MPI.MAX)
    if comm.rank == 0:
        print(f"{space.size} unknowns on {comm.size} ranks, {result.iterations} steps")
        print(f"largest miss of any constraint: {miss:.1e}")
    return miss


if __name__ == "__main__":
    main()
