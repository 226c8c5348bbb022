"""How many more steps a solve will take."""

import math


class Forecast:
    """Extrapolates the least error estimate, at its rate over the later half of the steps."""

    __slots__ = ("_marks", "least")

    def __init__(self) -> None:
        self.least = math.inf
        self._marks: list[float] = []

    def mark(self) -> None:
        """Call after steps 1, 2, 4, 8 and so on."""
        self._marks.append(self.least)

    def steps_left(self, steps: int, tolerance: float) -> float:
        if self.least <= tolerance:
            return 0.0
        if len(self._marks) < 2 or not 0 < tolerance < self.least < self._marks[-2] < math.inf:
            return math.inf
        rate = math.log(self._marks[-2] / self.least) / (steps - 2 ** (len(self._marks) - 2))
        return math.log(self.least / tolerance) / rate
