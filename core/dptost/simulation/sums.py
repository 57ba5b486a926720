"""What simulated means and proportions share: their totals, and the releases that sites would make of them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dptost.arrays import Array
from dptost.contrasts import Contrast
from dptost.inference.summaries import SumsBySite, classic_noise, sum_over_sites
from dptost.measures import Mean, Proportion
from dptost.nonprivate.statistics import ExactArm, Statistic, statistic
from dptost.releases import noise_scale
from dptost.request import Mechanism
from dptost.simulation.populations import Sample


@dataclass(frozen=True)
class SumsSample(Sample):
    """Exact totals of the clamped values mapped to [−1, 1], as `(trials, sites)`, and the unclamped statistics."""

    measure: Mean | Proportion
    count: Array
    sum: Array
    squares: Array
    exact: ExactArm

    def merged(self) -> Self:
        count, total, squares = map(sum_over_sites, (self.count, self.sum, self.squares))
        return replace(self, count=count, sum=total, squares=squares)

    def released(self, mechanism: Mechanism, epsilon: float, terms: float, rng: np.random.Generator) -> SumsBySite:
        shape = np.full((1, self.count.shape[1]), float(terms))
        up, down = rng.standard_gamma(terms, (2, 3, *self.count.shape))
        first, second, third = up - down
        if mechanism == "sums":
            scale = noise_scale(epsilon)
            count, total = self.count + scale * first, self.sum + scale * second
            spread = (self.count - self.squares) / 2 + scale * third
            return SumsBySite(self.measure, False, count, total, spread, 2 * scale**2 * shape, shape)
        variance = classic_noise(self.measure, epsilon)
        scale, n, sends = (variance / 2) ** 0.5, np.maximum(self.count, 2), self.count >= 2
        sd = (np.sqrt(np.maximum(self.squares - self.sum**2 / n, 0)) + scale * third) / np.sqrt(n - 1)
        total = self.sum + scale * second
        return SumsBySite(self.measure, True, self.count * sends, total * sends, sd * sends, variance * shape, shape)

    def nonprivate(self, versus: Self | float, contrast: Contrast) -> Statistic:
        other = versus.exact if isinstance(versus, SumsSample) else contrast.to_analysis_scale(versus)
        return statistic(self.exact, other, student=isinstance(self.measure, Mean))
