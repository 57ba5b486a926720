"""One arm against another, or against a fixed value, on the scale of the analysis."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dptost.inference.clamped_normal import Array, Flags
from dptost.inference.draws import NOTABLE_OUTSIDE, Arm, Target, targets
from dptost.margins import Interval
from dptost.measures import Measure, is_ratio
from dptost.study import Estimand

_FOUR_SDS = 3.2e-5  # the share of a normal beyond them


def to_analysis_scale(value: float, measure: Measure) -> float:
    if not is_ratio(measure):
        return value
    return math.log(value) if value > 0 else -math.inf


def to_data_scale(value: float, measure: Measure) -> float:
    if not is_ratio(measure):
        return float(value)
    return math.inf if value > 700 else math.exp(value)


def margin_on_analysis_scale(margin: Interval, measure: Measure) -> Interval:
    return Interval(*(to_analysis_scale(end, measure) for end in margin))


def _count(flags: Flags) -> Array:
    """The true flags in each row. Counting bits is several times quicker than summing."""
    counts: Array = np.bitwise_count(np.packbits(flags, axis=-1)).sum(axis=-1, dtype=np.float64)
    return counts


@dataclass(frozen=True)
class Contrast:
    """`versus` is an arm or a reference value. The reference and `margin` are in the data's own units."""

    arm: Arm
    versus: Arm | float
    margin: Interval
    estimand: Estimand | None

    @property
    def measure(self) -> Measure:
        return self.arm.summary.measure

    @property
    def arms(self) -> tuple[Arm, ...]:
        return (self.arm, self.versus) if isinstance(self.versus, Arm) else (self.arm,)

    @cached_property
    def draws(self) -> dict[Target, Array]:
        return {
            target: self.arm.draws[target]
            - (self.versus.draws[target] if isinstance(self.versus, Arm) else self._fixed)
            for target in targets(self.estimand)
        }

    def estimate(self, target: Target) -> Array:
        other = self.versus.estimates[target] if isinstance(self.versus, Arm) else self._fixed
        return self.arm.estimates[target] - other

    @cached_property
    def one_sided_pvalues(self) -> dict[Target, Array]:
        """For each target, two columns: against the low and the high end of the margin."""
        return self._pvalues(*margin_on_analysis_scale(self.margin, self.measure))

    def hangs_on_tails(self, level: float) -> Flags:
        """Whether equivalence would be lost if a share too small to draw a warning had been clamped.

        Clamping a share of the values shrinks a shift by that share, and real tails outrun the fitted normal's.
        """
        is_near: Flags = np.hstack([arm.outside for arm in self.arms]).max(axis=-1) > _FOUR_SDS
        if not is_near.any():
            return is_near
        low, high = (end * (1 - NOTABLE_OUTSIDE) for end in margin_on_analysis_scale(self.margin, self.measure))
        is_lost: Flags = np.hstack(list(self._pvalues(low, high).values())).max(axis=-1) > level
        return is_near & is_lost & (self.pvalue <= level)

    def _pvalues(self, low: float, high: float) -> dict[Target, Array]:
        pvalues = {}
        for target, draws in self.draws.items():
            # Counting the draws inside means that a NaN would count against equivalence.
            inside = np.stack([_count(draws > low), _count(draws < high)], axis=-1)
            pvalues[target] = (1 + draws.shape[-1] - inside) / (draws.shape[-1] + 1)
        return pvalues

    @cached_property
    def is_withheld(self) -> Flags:
        faulty: Flags = np.hstack([arm.fault(self.estimand) for arm in self.arms]).max(axis=-1) > 0
        return faulty

    @property
    def pvalue(self) -> Array:
        """The largest one-sided p-value under any target, or 1 if the verdict is withheld."""
        largest = np.concatenate(list(self.one_sided_pvalues.values()), axis=-1).max(axis=-1)
        return np.where(self.is_withheld, 1.0, largest)

    @property
    def _fixed(self) -> float:
        assert not isinstance(self.versus, Arm)
        return to_analysis_scale(self.versus, self.measure)
