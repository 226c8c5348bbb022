"""Choosing one array or sheet from a file that holds several."""

from collections.abc import Collection

from opsplit.cli._errors import InputError


def choose_variable(
    available: Collection[str], wanted: str | None, name: str, kind: str = "array"
) -> str:
    """Return the variable asked for, in any letter case, or the only one there is."""
    if not available:
        raise InputError(f"{name}: holds no {kind}s of numbers")
    listing = ", ".join(available)
    if wanted is None:
        first = next(iter(available))
        if len(available) > 1:
            raise InputError(f"{name}: holds {listing}; name one, as in {name}:{first}")
        return first
    if wanted in available:
        return wanted
    alike = [variable for variable in available if variable.lower() == wanted.lower()]
    if len(alike) != 1:
        raise InputError(f"{name}: has no {kind} {wanted!r}; it holds {listing}")
    return alike[0]
