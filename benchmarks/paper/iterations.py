"""Experiments 2 and 3: how fast the governing and shadow sequences reach their limits."""

from itertools import islice

import numpy as np

import opsplit

from .instances import batched, distances

ACCURACY, MOST_STEPS = 1e-6, 10_000


class Runs:
    """One method on every instance, from ``z0 = (x0, x0)`` for each column `x0` of `starts`."""

    def __init__(self, method, projectors, starts):
        subspaces = batched(projectors, starts.shape[1])
        x0 = np.broadcast_to(starts, subspaces[0].dims)
        self.splitting, self.z0 = method(subspaces), np.stack([x0, x0])
        self.fixed_point = self.splitting.fixed_points().project(self.z0)
        self.nearest = opsplit.Intersection(subspaces).project(x0)

    def median_steps(self, relaxation):
        """The median first step within `ACCURACY` of the limit: of ``z_k``, and of ``M z_k``.

        The medians are known once more than half the runs have arrived, so the rest are cut short.
        """
        first = np.full((2, *distances(self.z0, 0).shape), MOST_STEPS)
        for k, step in enumerate(islice(self.splitting.iterate(self.z0, relaxation), MOST_STEPS)):
            errors = distances(step.governing, self.fixed_point), self._shadow_error(step)
            first[(np.array(errors) <= ACCURACY) & (first > k)] = k
            if (first < MOST_STEPS).mean(axis=(1, 2)).min() > 0.5:
                break
        return np.median(first, axis=(1, 2))

    def shadow_errors(self, relaxation, count):
        """The distance of ``M z_k`` to its limit for k = 1, …, `count`, as (count, runs)."""
        steps = islice(self.splitting.iterate(self.z0, relaxation), 1, count + 1)
        return np.array([self._shadow_error(step).ravel() for step in steps])

    def _shadow_error(self, step):
        return distances(step.shadow, self.nearest)
