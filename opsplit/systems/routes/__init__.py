"""The routes to a solution of ``A x = b``, a file each, and the `table` that chooses between them.

A route takes an `Attempt`, and proposes a point. It judges nothing, and starts no other route.
"""
