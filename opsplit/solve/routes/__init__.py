"""The routes to the nearest point, a file each, and the `table` that chooses between them.

A route takes a `Problem`, a column's `Goal` and the best `Verdict` so far, and gives a `Proposal`.
It sets no status, and starts no other route. Its steps must be along the normals of the sets, since
no distance shows a move along their intersection.
"""
