"""What is measured of each patient: a bounded number, or yes or no."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from dptost.errors import InputError

_LARGEST_BOUND = 1e100  # squares and differences of bounds stay finite


@dataclass(frozen=True)
class Mean:
    """A numeric outcome, compared by its mean.

    Values are clamped to `bounds`, which must be chosen without looking at the data. With `scale="log"` the
    bounds stay in the data's own units, and arms are compared by the ratio of their geometric means.
    """

    bounds: tuple[float, float]
    scale: Literal["linear", "log"] = "linear"

    def __post_init__(self) -> None:
        try:
            low, high = (float(bound) + 0.0 for bound in self.bounds)  # + 0.0 turns −0 into 0, for the digest
        except (TypeError, ValueError, OverflowError):
            raise InputError("bounds", "must be two numbers, [low, high].") from None
        object.__setattr__(self, "bounds", (low, high))
        if self.scale not in ("linear", "log"):
            raise InputError("scale", f'is {self.scale!r}, but must be "linear" or "log".')
        if not (abs(low) <= _LARGEST_BOUND and abs(high) <= _LARGEST_BOUND):
            raise InputError("bounds", f"is [{low:g}, {high:g}], but both bounds must be finite.")
        if low > high:
            raise InputError("bounds", f"is [{low:g}, {high:g}], which is reversed.", f"Try [{high:g}, {low:g}].")
        if self.scale == "log" and low <= 0:
            advice = f"Try [{min(1, high / 1000):g}, {high:g}]." if high > 0 else ""
            raise InputError("bounds", f"starts at {low:g}, but a log scale needs positive bounds.", advice)
        if not self.half_width > 0:
            raise InputError("bounds", f"is [{low:g}, {high:g}], but the low bound must be below the high one.")

    @property
    def edges(self) -> tuple[float, float]:
        """The bounds on the scale of the analysis: their logs, on a log scale."""
        low, high = self.bounds
        return (math.log(low), math.log(high)) if self.scale == "log" else (low, high)

    @property
    def centre(self) -> float:
        """The point on the scale of the analysis that a release maps to 0."""
        return sum(self.edges) / 2

    @property
    def half_width(self) -> float:
        """The distance on the scale of the analysis that a release maps to 1."""
        return (self.edges[1] - self.edges[0]) / 2


@dataclass(frozen=True)
class Proportion:
    """A yes-or-no outcome, given as 1 and 0, and compared by the difference in its rate."""


Measure: TypeAlias = Mean | Proportion


def kind_of(measure: Measure) -> Literal["mean", "proportion"]:
    return "mean" if isinstance(measure, Mean) else "proportion"


def is_ratio(measure: Measure) -> bool:
    """Whether arms are compared by a ratio rather than a difference."""
    return isinstance(measure, Mean) and measure.scale == "log"
