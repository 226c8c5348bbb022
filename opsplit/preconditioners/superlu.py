"""A SuperLU factor that any thread can free.

SciPy records SuperLU's allocations in a ledger for each thread, which it keeps in the interpreter's
dictionary for that thread, and it frees only what it finds in the current thread's ledger. So a
factor that is dropped in another thread than the one that made it is never freed. Here a factor
holds on to its ledger, and lends it to the thread that drops it.

That takes no thread of its own and no waiting, and still works once the maker has ended, or in a
forked child. If SciPy keeps no ledger under the name below, the factor is dropped as it is.
"""

import ctypes
from typing import Any

from scipy.sparse.linalg import splu

from ..spaces import Array


class _Ledger:
    """The ledger of the current thread, for as long as a factor needs it.

    What it calls is bound to the class, since it may outlive the module's globals at exit.
    """

    _NAME = "scipy.sparse.linalg._dsolve._superlu.__global_object"
    _address = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))
    _object_at = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p)(
        ("Py_NewRef", ctypes.pythonapi)
    )
    _clear = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("PyDict_Clear", ctypes.pythonapi))

    def __init__(self) -> None:
        self._entry = self._entry_in(self._object_at(self._address()))

    def free(self, factors: list[Any]) -> None:
        """Empty a list of factors with this ledger in place, and then let go of the ledger."""
        state = self._object_at(self._address())
        own = self._entry_in(state)
        try:
            state.update(self._entry)
            factors.clear()
        finally:
            state.pop(self._NAME, None)
            state.update(own)
        # A ledger that ends with other factors still in it sets an exception without raising it.
        # A call through ctypes raises that here, and not in whatever code runs next.
        try:  # noqa: SIM105
            self._clear(self._entry)
        except TypeError:
            pass

    def _entry_in(self, state: dict[str, Any]) -> dict[str, Any]:
        return {self._NAME: state[self._NAME]} if self._NAME in state else {}


class Factor:
    """The LU factor of a sparse matrix by `scipy.sparse.linalg.splu`, which takes the options."""

    _ledger: _Ledger | None = None

    def __init__(self, A: Any, **options: Any) -> None:
        self._held = [splu(A, **options)]
        self._ledger = _Ledger()
        self.entries: int = self._held[0].nnz

    def solve(self, b: Array, trans: str = "N") -> Array:
        """Solve with the matrix, or for ``trans="T"`` with its transpose."""
        return self._held[0].solve(b, trans)

    def __del__(self) -> None:
        if self._ledger:
            self._ledger.free(self._held)
