"""Better preconditioners, bought when iterating has become dearer. See `opsplit.policy`."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator
from threading import Lock

from .. import policy
from ..extras import optional
from ..policy import Price
from .fill import count, envelope, minimum_degree
from .preconditioners import Gram, Preconditioner, band, factor, multigrid

#: Each price is paid before the generator goes on; each preconditioner is put to use.
Offers = Iterator[Price | Preconditioner]


def offers(
    form: Callable[[], Gram], order: int, entries: float, *, direct: bool = False
) -> Generator[Price | Preconditioner, None, bool]:
    """The preconditioners of a matrix of at most so many entries, cheapest first.

    Returns whether the last of them was a factor. With `direct`, no other is offered.
    """
    if not policy.fits(entries):
        return False
    yield policy.forming_price(order, entries)
    gram = form()
    G, n, elimination = gram.matrix, gram.matrix.shape[0], None
    fill, narrow, width = envelope(G)
    if not direct and policy.suits_multigrid(G, fill) and (pyamg := optional("pyamg")):
        yield policy.multigrid_price(G.nnz)
        yield multigrid(pyamg, gram)
    if gram.definite and policy.suits_band(n, G.nnz, fill, width):
        yield policy.band_price(n, width)
        yield band(gram, narrow, width)
        return True
    if policy.needs_counting(n, G.nnz, fill):
        yield policy.counting_price(n, G.nnz)
        fill, elimination = count(G, narrow)  # far below the envelope if the graph is tree-like
        if policy.needs_counting(n, G.nnz, fill):
            yield policy.ordering_price(n, G.nnz, fill)
            counted = (fill, elimination), count(G, minimum_degree(G))
            fill, elimination = min(counted, key=lambda each: each[0].work)
    if not policy.fits(fill.entries):
        return False
    yield policy.factor_price(fill, counted=elimination is not None)
    yield factor(gram, elimination, thin=fill.work < 150 * fill.entries)
    return True


class Ladder:
    """The preconditioner in use for one matrix, shared by all its solves, columns and threads.

    Parameters
    ----------
    source
        Makes the offers.
    step
        The modelled seconds of a step without a preconditioner.
    """

    def __init__(self, source: Callable[[], Offers], step: float) -> None:
        self.current = Preconditioner()
        self._source, self._step = source, step
        self._offers = source()
        self._price: Price | None = Price(0.0)
        self._spent = 0.0
        self._lock = Lock()
        self._buy(lambda price: policy.worth_buying_at_once(price, step))

    def climb_to_top(self) -> None:
        self._buy(lambda price: True)

    def outgrown(self, used: Preconditioner, residuals: list[float], target: float) -> bool:
        """Charge a step of a solve that has had these residuals. True if it should start anew."""
        if self._price is not None:
            step = self._step + used.seconds
            self._spent += step
            steps = len(residuals)
            if steps % 2 == 0:
                forecast = step * _steps_left(residuals, target)
                self._buy(lambda p: policy.worth_buying(p, self._spent, steps * step, forecast))
        return self.current is not used

    def _buy(self, affordable: Callable[[Price], bool]) -> None:
        with self._lock:
            try:
                while self._price is not None and affordable(self._price):
                    offer = next(self._offers, None)
                    if isinstance(offer, Preconditioner):
                        self.current, self._spent = offer, 0.0
                        offer = next(self._offers, None)
                    assert not isinstance(offer, Preconditioner)
                    self._price = offer
            except BaseException:  # such as Ctrl-C, which ends a generator for good
                self._offers, self._price = self._source(), Price(0.0)
                raise


def _steps_left(residuals: list[float], target: float) -> float:
    """The steps to reach the target, at the mean rate so far."""
    first, now = residuals[0], residuals[-1]
    if now <= target:
        return 0.0
    if now >= first or target <= 0:
        return math.inf
    return (len(residuals) - 1) * math.log(now / target) / math.log(first / now)
