"""Plans: fewer and cheaper forms with the same intersection, and the way back from them.

Start with `plan`, which lists the steps. `columns` poses many columns as one problem.
"""
