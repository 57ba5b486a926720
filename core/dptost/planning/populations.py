"""The distributions that simulated patients come from, on the scale of the analysis."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dptost.errors import InputError
from dptost.inference.clamped_normal import Array
from dptost.measures import Mean, Measure, is_ratio

Family = Literal["normal", "gamma", "beta", "resampled"]


@dataclass(frozen=True)
class Population:
    """A mean and SD, or for a proportion a rate as its `mean`. A beta spans the measure's bounds."""

    measure: Measure
    mean: float
    sd: float = 0.0
    family: Family = "normal"
    deviations: tuple[float, ...] = ()  # of the values to resample, from their mean

    def __post_init__(self) -> None:
        if not isinstance(self.measure, Mean):
            if not 0 <= self.mean <= 1:
                raise InputError("rate", f"is {self.mean:g}, but must be from 0 to 1.", "For 30%, write 0.3.")
            return
        low, high = self.measure.edges
        if not abs(self.mean - self.measure.centre) <= 100 * self.measure.half_width:
            raise far_mean(self.mean, self.measure)
        if not 1e-9 <= self.sd / self.measure.half_width <= 100 and self.family != "resampled":
            advice = "On a log scale, give the SD of the natural logs." if is_ratio(self.measure) else ""
            raise InputError("sd", f"is {self.sd:g}, but must be above 0 and in proportion to the bounds.", advice)
        if self.family == "gamma" and not self.mean > 0:
            raise InputError("mean", f"is {self.mean:g}, but a gamma distribution's is above 0.")
        if self.family == "beta" and not self.sd**2 < (self.mean - low) * (high - self.mean):
            raise InputError("sd", f"is {self.sd:g}, which no beta within the bounds has at the mean {self.mean:g}.")

    def values(self, rng: np.random.Generator, size: tuple[int, int]) -> Array:
        assert isinstance(self.measure, Mean)
        if self.family == "gamma":
            return rng.gamma((self.mean / self.sd) ** 2, self.sd**2 / self.mean, size)
        if self.family == "beta":
            low, high = self.measure.edges
            share = (self.mean - low) / (high - low)
            weight = (self.mean - low) * (high - self.mean) / self.sd**2 - 1
            return low + (high - low) * rng.beta(share * weight, (1 - share) * weight, size)
        if self.family == "resampled":
            return rng.choice(np.array(self.deviations) + self.mean, size)
        return rng.normal(self.mean, self.sd, size)


def far_mean(mean: float, measure: Mean) -> InputError:
    """The error for an expected mean that is not within the bounds."""
    low, high = measure.edges
    if not is_ratio(measure):
        return InputError("mean", f"is {mean:g}, outside the bounds [{low:g}, {high:g}].")
    advice = "Give the mean of the natural logs"
    if measure.bounds[0] <= mean <= measure.bounds[1]:
        advice += f": for a geometric mean of {mean:g}, that is {math.log(mean):.4g}"
    return InputError("mean", f"is {mean:g}, outside the logs of the bounds, [{low:.4g}, {high:.4g}].", advice + ".")
