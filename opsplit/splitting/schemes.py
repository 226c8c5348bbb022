"""The schemes: each is a set of tables for the engine."""

from .base import Splitting
from .scheme import Scheme


class Ryu(Splitting):
    """Ryu's splitting. For three sets, with ``z = (x, y)``::

        x1 = P_U(x),   x2 = P_V(x1 + y),   x3 = P_W(x1 - x + x2 - y),
        T z = z + (x3 - x1, x3 - x2).

    For `n` sets it is the complete graph in the graph splitting of Bredies, Chenchene and Naldi:
    each projector is fed all earlier shadows, so a step costs O(n²) vector operations.
    """

    @staticmethod
    def _tables(n: int) -> Scheme:
        c, last = 2 / (n - 1), n - 1
        return Scheme._proved(
            B=[*({i: 1.0} for i in range(last)), dict.fromkeys(range(last), -1.0)],
            L=[dict.fromkeys(range(i), c) for i in range(n)],
            D=[{i: -c, last: c} for i in range(last)],
            lift=[1 - c * i for i in range(last)],
        )


class MalitskyTam(Splitting):
    """Malitsky and Tam's splitting, at O(n) vector operations a step::

        x_1 = P_1(z_1),   x_i = P_i(x_{i-1} + z_i - z_{i-1}),   x_n = P_n(x_1 + x_{n-1} - z_{n-1}),
        (T z)_i = z_i + x_{i+1} - x_i.

    For two sets it is `DouglasRachford`.
    """

    @staticmethod
    def _tables(n: int) -> Scheme:
        if n == 2:
            return TABLES["ryu"](2)
        inner = range(1, n - 1)
        return Scheme._proved(
            B=[{0: 1.0}, *({i: 1.0, i - 1: -1.0} for i in inner), {n - 2: -1.0}],
            L=[{}, *({i - 1: 1.0} for i in inner), {0: 1.0, n - 2: 1.0}],
            D=[{i: -1.0, i + 1: 1.0} for i in range(n - 1)],
            lift=[1.0] * (n - 1),
        )


class DouglasRachford(Splitting):
    """Douglas–Rachford splitting of two sets: ``T = (2 P_V - I)(2 P_U - I)``.

    The classical method is the relaxation 1/2.
    """

    _count = 2

    @staticmethod
    def _tables(n: int) -> Scheme:
        return TABLES["ryu"](2)


#: The schemes that `project` knows by name.
TABLES = {"ryu": Ryu._tables, "malitsky-tam": MalitskyTam._tables}
