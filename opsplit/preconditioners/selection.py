"""The preconditioner in use: when to build a better one, and when to drop one."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..forks import Lock
from ..krylov import BlockMap
from ..spaces import Block
from ..spaces.fused import all_finite
from . import memory
from .base import IDENTITY, Preconditioner, Price, Stage, Stages

log = logging.getLogger(__name__)

#: A stage is run without a trial if it costs at most this many steps, and this many seconds.
TRIAL_STEPS, TRIAL_SECONDS = 25, 3e-3
#: Early forecasts are unreliable, so one counts for at most this many times the cost so far.
FORESIGHT = 7
#: A preconditioner that needs more steps than this for a digit has stopped helping. Sound ones
#: take between one and twenty.
STEPS_FOR_A_DIGIT = 150


def step_seconds(entries: float, length: float) -> float:
    """One Krylov step, for the entries of its products and the length of its vectors."""
    return 25e-6 + 1e-9 * entries + 3e-9 * length


def is_slow(residuals: list[float]) -> bool:
    return len(residuals) > STEPS_FOR_A_DIGIT and residuals[-1] > residuals[-STEPS_FOR_A_DIGIT] / 10


class Selector:
    """The preconditioner of one matrix, shared by all its solves, columns and threads.

    Solves start without one. The next stage is run once the cost of iterating, spent over all
    solves or forecast for this one, reaches its price.

    A preconditioner is a guess, so no failure of one leaves this class. One that raises or returns
    NaN gives zeros instead, which ends a Krylov run, and is no longer `current`. Solvers `drop`
    those that they find to be wrong.

    `source` makes the stages, and `step` is the modelled seconds of a step with no preconditioner.
    """

    def __init__(self, source: Callable[[], Stages], step: float, waits: bool = False) -> None:
        """If it `waits`, it runs no stage until it is told to invest, and can `renew` them."""
        self._source, self._step, self._waits = source, step, waits
        self._stage: Stage | None = None
        self._guard: _Guard | None = None
        self._current: Preconditioner = IDENTITY
        self._lock = Lock()
        #: The stages that are not to be run again, each with the reason.
        self.rejected: dict[str, str] = {}
        #: Whether a stage was passed over for its size.
        self.lacked_memory = False
        self._start()
        if not waits:
            self.invest(0)
        #: Whether solves have spent anything towards a stage, or have had one run or dropped.
        self.is_used = False

    @property
    def current(self) -> Preconditioner:
        if isinstance(guard := (used := self._current).apply, _Guard) and guard.failure:
            self.drop(used, guard.failure)
        return self._current

    def build_best(self) -> None:
        """Run every stage, whatever its price."""
        self._advance(lambda price: True)

    def invest(self, steps: float) -> None:
        """Run the stages that cost little, or less than so many plain steps that are to come."""
        if self._next is not None:
            budget = max(steps * self._step, min(TRIAL_STEPS * self._step, TRIAL_SECONDS))
            self._advance(lambda price: price.setup <= budget)

    def renew(self) -> None:
        """Build the preconditioner in use again, since the entries of its matrix have changed."""
        self._spent = 0.0
        if self._guard and (stage := self._stage):
            built, failure = _attempt(stage.run)
            if failure:
                self.drop(self._current, failure)
            else:
                self._guard = _Guard(built.apply, stage.name)
                self._current = replace(built, apply=self._guard)

    def drop(self, used: Preconditioner, reason: str) -> None:
        """Never use this one again. The others are considered anew."""
        with self._lock:
            if used is self._current and self._guard:
                self._reject(self._guard.stage, reason)
                self.is_used = True
                self._start()
                if used.is_given:  # its source tells the user
                    self._advance(lambda price: not price.setup)

    def count_step(self, used: Preconditioner, residuals: list[float], target: float) -> None:
        """Of a solve that has had these residuals. It may make the next stage worth its price."""
        if self._next is not None:
            steps, step = len(residuals), self._step + used.seconds
            self._spent += step
            self.is_used = True
            if steps % 2 == 0:
                forecast = step * _steps_left(residuals, target)
                self._advance(lambda price: self._pays(price, steps * step, forecast))

    def has_replaced(self, used: Preconditioner, residuals: list[float], target: float) -> bool:
        """Count a step of a solve with this matrix alone. True if it should start anew."""
        self.count_step(used, residuals, target)
        if is_slow(residuals) and not used.is_given:
            self.drop(used, "it stopped helping")
        return self.current is not used

    def _pays(self, price: Price, this_solve: float, forecast: float) -> bool:
        budget = max(self._spent, min(forecast, FORESIGHT * self._spent))
        return price.setup <= budget and price.solve < this_solve + forecast

    def _start(self) -> None:
        self._current, self._spent, self._guard = IDENTITY, 0.0, None
        self._restart_stages()

    def _restart_stages(self) -> None:
        self._stages: Stages | None = None
        self._next: Stage | None = Stage("start", Price(0.0), lambda: None)

    def _advance(self, affordable: Callable[[Price], bool]) -> None:
        with self._lock as was_cut_off:
            if was_cut_off:
                self._restart_stages()
            try:
                while stage := self._next:
                    if stage.name in self.rejected:
                        result = None
                    elif affordable(stage.price):
                        result, self.is_used = self._run(stage), True
                    elif stage.optional and self._spent > stage.price.setup + stage.price.solve:
                        result = None
                    else:
                        break
                    if isinstance(result, Preconditioner):
                        self._adopt(result, stage.name)
                        self._stage = stage if self._waits else None
                    self._next = self._stage_after(result)
            except BaseException:  # such as Ctrl-C, which ends a generator for good
                self._restart_stages()
                raise

    def _stage_after(self, result: Any) -> Stage | None:
        self._stages = self._stages or self._source()
        try:
            return self._stages.send(result)
        except (StopIteration, MemoryError):
            return None

    def _run(self, stage: Stage) -> Any:
        if not memory.fits(stage.price.memory):
            self.lacked_memory = True
            self._reject(stage.name, f"{stage.price.memory / 1e6:.0f} MB would not fit in memory")
            return None
        result, failure = _attempt(stage.run)
        if failure:
            self._reject(stage.name, failure)
        return result

    def _adopt(self, built: Preconditioner, stage: str) -> None:
        assert built.apply is not None
        log.debug("preconditioning by %s", stage)
        self._guard = _Guard(built.apply, stage)
        self._current, self._spent = replace(built, apply=self._guard), 0.0

    def _reject(self, stage: str, reason: str) -> None:
        log.info("going on without the %s: %s", stage, reason)
        self.rejected[stage] = reason


class _Guard:
    """A preconditioner's `apply`, which notes a failure instead of passing it on."""

    def __init__(self, apply: BlockMap, stage: str) -> None:
        self._apply, self.stage, self.failure = apply, stage, ""

    def __call__(self, block: Block) -> Block:
        if not self.failure:
            result, failure = _attempt(self._apply, block)
            if not failure and all(map(all_finite, result)):
                return result
            if all(map(all_finite, block)):
                self.failure = failure or "it returned NaN or inf"
        return [np.zeros_like(x) for x in block]


def _attempt(action: Callable[..., Any], *arguments: Any) -> tuple[Any, str]:
    """The result, or why there is none. A panic in Rust code is no `Exception`."""
    try:
        with np.errstate(all="ignore"):
            return action(*arguments), ""
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        return None, f"it raised {type(error).__name__}: {error}"


def _steps_left(residuals: list[float], target: float) -> float:
    """The steps to reach the target, at the mean rate so far."""
    first, now = residuals[0], residuals[-1]
    if now <= target:
        return 0.0
    if now >= first or target <= 0:
        return math.inf
    return (len(residuals) - 1) * math.log(now / target) / math.log(first / now)
