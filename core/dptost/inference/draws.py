"""Monte Carlo draws of one arm's mean or rate: undo the noise, then the sampling error, then the clamp."""

import enum
import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dptost.inference.clamped_normal import Array, Flags, Shape, fitted_shape, unclamped_mean
from dptost.inference.summaries import Summary
from dptost.measures import Mean
from dptost.releases import GRID
from dptost.study import Estimand

Target: TypeAlias = Literal["normal", "clamped"]  # a rate is a clamped mean

FEWEST_PATIENTS = 3
MOST_OUTSIDE = 0.5
NOTABLE_OUTSIDE = 0.02
FEW_EVENTS = 5


class Fault(enum.IntEnum):
    """Why an arm can support no verdict."""

    NONE = 0
    EMPTY = 1
    TINY = 2
    AT_BOUND = 3
    OUTSIDE = 4
    IMPOSSIBLE = 5


@dataclass(frozen=True)
class Arm:
    """An arm's draws and estimates for each target, on the scale of the analysis."""

    summary: Summary
    draws: dict[Target, Array]
    estimates: dict[Target, Array]
    outside: Array  # the share of the fitted normal; NaN for a proportion

    def fault(self, estimand: Estimand | None) -> NDArray[np.int_]:
        return self._fault if estimand != "clamped" else self._fault * (self._fault != Fault.OUTSIDE)

    @cached_property
    def _fault(self) -> NDArray[np.int_]:
        summary = self.summary
        fault = np.zeros(summary.count.shape, dtype=int)
        if isinstance(summary.measure, Mean):
            fault[self.outside > MOST_OUTSIDE] = Fault.OUTSIDE
            reach = summary.sum_noise.plus(summary.count_noise).reach + summary.count / GRID
            fault[summary.count - np.abs(summary.sum) <= reach] = Fault.AT_BOUND
        fault[summary.is_impossible & (fault != Fault.AT_BOUND)] = Fault.IMPOSSIBLE
        fault[summary.count < FEWEST_PATIENTS - 0.5] = Fault.TINY
        fault[summary.count <= summary.count_noise.reach] = Fault.EMPTY
        return fault

    @property
    def is_clamped(self) -> Flags:
        return self.outside > NOTABLE_OUTSIDE

    @property
    def has_few_events(self) -> Flags:
        """Whether a rate has so few events that whole numbers upset the level. Noise of half an event hides them."""
        summary = self.summary
        rarer = (summary.count - np.abs(summary.sum)) / 2
        is_sharp = (summary.sum_noise.variance + summary.count_noise.variance) / 4 < 0.5**2
        return (rarer < FEW_EVENTS - 0.5) & is_sharp & (not isinstance(summary.measure, Mean))


def targets(estimand: Estimand | None) -> tuple[Target, ...]:
    """What must be equivalent. The first gives the estimate."""
    return ("clamped", "normal") if estimand == "both" else (estimand or "clamped",)


def stream(*key: object) -> np.random.Generator:
    """Random numbers that depend on `key` alone, whichever process asks and in whatever order."""
    return np.random.default_rng(int.from_bytes(hashlib.sha256(repr(key).encode()).digest()))


def sampling_errors(rng: np.random.Generator, draws: int, summary: Summary) -> Array:
    """The standard normal variables behind an arm's mean and, unless it is a rate, its variance."""
    return rng.standard_normal((2 if isinstance(summary.measure, Mean) else 1, draws))


def draw_arm(summary: Summary, estimand: Estimand | None, errors: Array, rng: np.random.Generator) -> Arm:
    """One draw for each column of `errors`. The rows of a simulation share their random numbers."""
    count, mean, variance = summary.moments(rng, errors.shape[1])
    _, centre, centre_variance = summary.centre
    measure = summary.measure
    if not isinstance(measure, Mean):
        rates = _rates(count, (mean + 1) / 2, errors[0])
        return Arm(summary, {"clamped": rates}, {"clamped": (centre + 1) / 2}, np.full(centre.shape, np.nan))

    shape = fitted_shape(centre, centre_variance)
    sampled = variance + _variance_allowance(summary)
    if summary.stratified:
        sampled = np.maximum(sampled - summary.between, 1 / GRID)
    error = np.sqrt(sampled / (count - 1))
    draws: dict[Target, Array] = {}
    estimates: dict[Target, Array] = {}
    for target in targets(estimand):
        if target == "clamped":
            student = errors[0] * np.sqrt(_inverse_chi_square(summary.centre[0] - 1, errors[1]))
            draws[target], estimates[target] = mean - student * error, centre
        else:
            draws[target] = _normal_means(summary.centre[0], mean, variance, error, shape, errors)
            estimates[target] = unclamped_mean(centre, centre_variance)
        draws[target] *= measure.half_width
        draws[target] += measure.centre
        estimates[target] = measure.centre + measure.half_width * estimates[target]
    return Arm(summary, draws, estimates, shape.outside.astype(np.float64))


def _variance_allowance(summary: Summary) -> Array | float:
    """What to add to a noisy variance so that the test keeps its level: Welch's second-order term.

    Subtracting symmetric noise from the variance does not widen the interval, as Student's t does for sampling error.
    Classic gets none, so that it stays the paper's method.
    """
    if summary.classic:
        return 1 / GRID
    count, _, variance = summary.centre
    whole = np.maximum(variance - summary.between, 0) + count * summary.mean_noise
    allowance: Array = summary.variance_noise / np.sqrt(whole * whole + summary.variance_noise + 1e-300)
    return allowance + 1 / GRID  # the grid hides any variance below this


def _inverse_chi_square(df: Array, normal: Array) -> Array:
    """df / χ²(df) from a standard normal, by Wilson and Hilferty's cube. Its far tail errs on the wide side."""
    ninth = 2 / (9 * df)
    root = np.sqrt(ninth) * normal
    root += 1 - ninth
    np.maximum(root, 1e-3, out=root)
    cube: Array = root * root
    cube *= root
    return np.reciprocal(cube, out=cube)


def _normal_means(count: Array, mean: Array, variance: Array, error: Array, shape: Shape, errors: Array) -> Array:
    """Under a clamp the sample's mean and variance are correlated, and the variance is not χ²(n − 1)."""
    excess = np.maximum(shape.kurtosis - 1, 0.05)
    correlation = (shape.skewness / np.sqrt(excess)).clip(-0.999, 0.999)
    ratio = _inverse_chi_square(np.maximum(2 * (count - 1) / excess, 1), errors[1])
    step = np.sqrt(1 - correlation**2) * errors[0] + correlation * errors[1]
    step *= np.sqrt(ratio)
    step *= error
    ratio *= count / (count - 1)
    ratio *= variance
    return unclamped_mean(np.subtract(mean, step, out=step), ratio)


def _rates(count: Array, rate: Array, normal: Array) -> Array:
    """The π with π + Z√(π(1 − π)/n) = rate: the root of the paper's quadratic, with three guards for rare events."""
    # The binomial is skewed: this is the Cornish–Fisher term.
    rate = rate - (1 - 2 * rate.clip(0, 1)) * ((normal * normal - 1) / 6) / count
    inside = rate.clip(0, 1)
    variance = inside * (1 - inside)
    # It is also discrete. Up to 0.8 of an event more variance, chosen by simulation, keeps the size under 6%.
    step = normal * np.sqrt((1 + 0.8 / (count * variance + 3)) / count)
    square = step * step
    root: Array = (inside + square / 2 - step * np.sqrt(variance + square / 4)) / (1 + square)
    # A rate that noise carried outside [0, 1] keeps its excess. Clipping it would pull the arms together.
    root += rate - inside
    return root
