"""The length that a vector must have to fit the problem."""

from typing import NamedTuple

from opsplit.cli._errors import InputError


class Length(NamedTuple):
    """A number of entries, and the reason for it, such as ``"A.mtx has 3 rows"``."""

    entries: int
    reason: str

    def check(self, name: str, found: int, remark: str = "") -> None:
        """Refuse a vector of another length."""
        if found != self.entries:
            raise InputError(f"{name}: has {found} entries, but {self.reason}{remark}")
