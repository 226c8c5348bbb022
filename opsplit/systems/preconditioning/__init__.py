"""Approximate inverses of ``A A*``.

`gram` lists those that suit a matrix, `network` recognises a graph in it, `given` wraps the user's
own, and `soundness` tests whichever is in use.
"""
