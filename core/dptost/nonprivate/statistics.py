"""An estimate with its standard error, and those of means and rates. Every array is `(trials,)`."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import stdtr, stdtrit

from dptost.arrays import Array
from dptost.margins import Interval


class ExactArm(NamedTuple):
    """An arm's exact statistics in each trial, on the scale of the analysis."""

    n: Array
    mean: Array
    variance: Array


class Test(Protocol):
    """Everything is on the scale of the analysis."""

    @property
    def estimate(self) -> Array: ...

    def one_sided_pvalues(self, margin: Interval) -> Array: ...

    def interval(self, alpha: float) -> Interval:
        """At level 1 − 2α, in a single trial."""


class Statistic(NamedTuple):
    estimate: Array
    error: Array
    df: Array

    def one_sided_pvalues(self, margin: Interval) -> Array:
        """Two rows, for the ends of a margin on the scale of the analysis. Values that never vary show nothing."""
        gaps = np.stack([margin.low - self.estimate, self.estimate - margin.high])
        varies = self.error > 0
        return np.where(varies, stdtr(self.df, gaps / np.where(varies, self.error, 1)), 1.0)

    def interval(self, alpha: float) -> Interval:
        estimate, reach = self.estimate.item(), (-stdtrit(self.df, alpha) * self.error).item()
        return Interval(estimate - reach, estimate + reach)


def statistic(arm: ExactArm, versus: ExactArm | float, *, student: bool, equal_var: bool = False) -> Statistic:
    """Welch's or the pooled t if `student`, or else Wald's z. A fixed `versus` is on the scale of the analysis."""
    first = arm.variance / arm.n
    if not isinstance(versus, ExactArm):
        estimate, variance, df = arm.mean - versus, first, arm.n - 1
    elif equal_var:
        estimate, df = arm.mean - versus.mean, arm.n + versus.n - 2
        common = ((arm.n - 1) * arm.variance + (versus.n - 1) * versus.variance) / df
        variance = common * (1 / arm.n + 1 / versus.n)
    else:
        estimate, variance = arm.mean - versus.mean, first + versus.variance / versus.n
        share = first / np.maximum(variance, 1e-300)
        df = 1 / (share**2 / np.maximum(arm.n - 1, 1) + (1 - share) ** 2 / np.maximum(versus.n - 1, 1))
    return Statistic(estimate, np.sqrt(variance), df if student else np.full_like(df, np.inf))
