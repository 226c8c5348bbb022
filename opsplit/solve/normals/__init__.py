"""The normals that make up ``x0 - x``. Start with `multipliers`, which uses `decomposition`."""
