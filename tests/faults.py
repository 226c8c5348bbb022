"""Ways for a preconditioner to fail, and a record of those that a solve takes up."""

import sys
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from unittest import mock

import numpy as np

from opsplit.preconditioners import Preconditioner, Selector

EXTRAS = ("pyamg", "approx_chol")


class PanicException(BaseException):
    """As a Rust extension raises it."""


def throw(error):
    raise error


#: Raised in place of building it.
AT_SET_UP = {
    "set-up raises": RuntimeError("Factor is exactly singular"),
    "out of memory": MemoryError(),
    "set-up panics": PanicException("index out of bounds"),
}
#: What it returns in place of `z`, on its `k`-th use.
IN_USE = {
    "raises": lambda z, k: throw(ValueError("bad")),
    "raises later": lambda z, k: throw(MemoryError()) if k > 2 else z,
    "NaN": lambda z, k: z * np.nan,
    "inf later": lambda z, k: z * np.inf if k > 3 else z,
    "zero": lambda z, k: z * 0,
    "negative": lambda z, k: -z,
    "indefinite": lambda z, k: z * np.where(np.arange(z.size) % 7, 1, -1),
    "scrambled": lambda z, k: np.roll(z, 1234 % z.size + 1),
    "blind to some rows": lambda z, k: z * (np.arange(z.size) % 100 > 0),
    "tiny": lambda z, k: z * 1e-20,
    "huge": lambda z, k: z * 1e20,
    "noisy": lambda z, k: z * (1 + np.random.default_rng(k).standard_normal(z.size)),
    "adds a constant": lambda z, k: z + 1e12 * z.sum(),
}
FAULTS = [*AT_SET_UP, *IN_USE]
KINDS = (
    "multigrid",
    "approximate factor",
    "band factor",
    "sparse factor",
    "dense factor",
    "diagonal",
)


def kind_of(stage):
    return next((kind for kind in KINDS if stage.name.startswith(kind)), None)


def broken(built, fault):
    uses = count()
    return replace(
        built, apply=lambda block: [IN_USE[fault](z, next(uses)) for z in built.apply(block)]
    )


@contextmanager
def watching(fault=None, target=None, hidden=()):
    """Hide some extras, and break the kind `target` of preconditioner, or else the first built.

    Yields the switches made, as pairs of names of stages. "none" is no preconditioner.
    """
    switches, run, adopt, drop = [], Selector._run, Selector._adopt, Selector.drop
    targets = [target] if target else []

    def running(selector, stage):
        if fault and (kind := kind_of(stage)):
            targets[:] = targets or [kind]
            if kind == targets[0] and fault in AT_SET_UP:
                switches.append((stage.name, "not built"))
                stage = stage._replace(run=lambda: throw(AT_SET_UP[fault]))
            elif kind == targets[0] and isinstance(built := run(selector, stage), Preconditioner):
                return broken(built, fault)
        return run(selector, stage)

    def adopting(selector, built, stage):
        switches.append((selector._guard.stage if selector._guard else "none", stage))
        adopt(selector, built, stage)

    def dropping(selector, used, reason):
        guard = selector._guard
        drop(selector, used, reason)
        if guard is not selector._guard:
            switches.append((guard.stage, "none"))

    present = {name: sys.modules.get(name) for name in hidden}
    sys.modules.update(dict.fromkeys(hidden))
    try:
        with mock.patch.multiple(Selector, _run=running, _adopt=adopting, drop=dropping):
            yield switches
    finally:
        for name, module in present.items():
            sys.modules.update({name: module}) if module else sys.modules.pop(name)
