"""Systems made from others: by `stacking` rows, fixing unknowns, or `substitution` of a basis."""
