"""Reading a user's matrix or operator: what kind it is, and which of its numbers are rounding.

`noise` looks at the sizes of the entries, `digits` at their last digits, and `rank` at the singular
values. `probing` and `adjoint` do the same for an operator, by products. What they find is a
`rounding.Rounding`.
"""
