"""One arm of many simulated trials: its patients' statistics, and the releases that its sites would send."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from dptost.inference.clamped_normal import Array, moments
from dptost.inference.summaries import Sites, across, classic_noise
from dptost.measures import Mean, Measure
from dptost.planning.nonprivate import Plain
from dptost.planning.populations import Population
from dptost.request import Mechanism

Sizes: TypeAlias = NDArray[np.int64]  # an arm's patients at each site

_BLOCK = 100_000  # values in memory at once


@dataclass(frozen=True)
class Sample:
    """Exact totals of the clamped values mapped to [−1, 1], by trial and site, and the unclamped statistics."""

    measure: Measure
    count: Array
    sum: Array
    squares: Array
    plain: Plain

    def merged(self) -> "Sample":
        return Sample(self.measure, across(self.count), across(self.sum), across(self.squares), self.plain)

    def released(self, mechanism: Mechanism, epsilon: float, terms: float, rng: np.random.Generator) -> Sites:
        """Each column with `terms` Laplace terms on each figure. The real grid of 2⁻²⁰ is too fine to matter."""
        shape = np.full((1, self.count.shape[1]), float(terms))
        up, down = rng.standard_gamma(terms, (2, 3, *self.count.shape))
        first, second, third = up - down
        if mechanism == "sums":
            scale = 2 / epsilon
            count, total = self.count + scale * first, self.sum + scale * second
            spread = (self.count - self.squares) / 2 + scale * third
            return Sites(self.measure, False, count, total, spread, 2 * scale**2 * shape, shape)
        variance = classic_noise(self.measure, epsilon)
        scale, n, sends = (variance / 2) ** 0.5, np.maximum(self.count, 2), self.count >= 2
        sd = (np.sqrt(np.maximum(self.squares - self.sum**2 / n, 0)) + scale * third) / np.sqrt(n - 1)
        total = self.sum + scale * second
        return Sites(self.measure, True, self.count * sends, total * sends, sd * sends, variance * shape, shape)


def deal(patients: int, weights: Array) -> Sizes:
    """Patients to sites, as nearly in proportion to `weights` as whole numbers allow."""
    ends = np.rint(np.cumsum(weights) / weights.sum() * patients)
    return np.asarray(np.diff(ends, prepend=0), dtype=np.int64)


def patient_sample(
    population: Population, sizes: Sizes, levels: Array, missing: float, trials: int, rng: np.random.Generator
) -> Sample:
    """Draw every patient. `levels` is added to each site's values or rate, and `missing` of them go unobserved."""
    measure = population.measure
    if not isinstance(measure, Mean):
        count = rng.binomial(sizes, 1 - missing, (trials, len(sizes)))
        events = rng.binomial(count, (population.mean + levels).clip(0, 1))
        n = np.maximum(count.sum(axis=1), 1)
        rate = events.sum(axis=1) / n
        observed = count.astype(np.float64)
        return Sample(measure, observed, 2 * events - observed, observed, Plain(n * 1.0, rate, rate * (1 - rate)))

    patients, held = int(sizes.sum()), sizes > 0
    starts, shift = (np.cumsum(sizes) - sizes)[held], np.repeat(levels, sizes)
    totals, plain = np.zeros((3, trials, len(sizes))), np.zeros((2, trials))
    block = max(_BLOCK // patients, 1)
    for start in range(0, trials, block):
        rows, size = slice(start, start + block), (min(block, trials - start), patients)
        seen = (rng.random(size) >= missing) * 1.0 if missing else np.ones(size)
        x = (population.values(rng, size) + (shift - measure.centre)) * seen / measure.half_width
        plain[:, rows] = x.sum(axis=1), np.einsum("ij,ij->i", x, x)
        x.clip(-1, 1, out=x)
        for total, part in zip(totals, (seen, x, x * x), strict=True):
            total[rows, held] = np.add.reduceat(part, starts, axis=1)
    whole = np.maximum(totals[0].sum(axis=1), 2)
    mean = plain[0] / whole
    variance = np.maximum(plain[1] - whole * mean * mean, 0) / (whole - 1) * measure.half_width**2
    unclamped = Plain(whole, measure.centre + measure.half_width * mean, variance)
    return Sample(measure, totals[0], totals[1], totals[2], unclamped)


def quick_sample(population: Population, sizes: Sizes, trials: int, rng: np.random.Generator) -> Sample:
    """Draw a normal or yes-or-no arm's statistics directly, in a time that does not depend on its size.

    This is exact without a clamp. With one, the mean and variance get their large-sample spread and correlation.
    """
    measure = population.measure
    if not isinstance(measure, Mean):
        return patient_sample(population, sizes, np.zeros(len(sizes)), 0, trials, rng)
    shape, whole = (trials, len(sizes)), max(int(sizes.sum()), 2)
    normal, plain_normal = rng.standard_normal(shape), rng.standard_normal(trials)
    mu, sigma = (population.mean - measure.centre) / measure.half_width, population.sd / measure.half_width
    true = moments(np.array(mu), np.array(sigma))
    excess = max(float(true.kurtosis) - 1, 1e-3)
    correlation = float((true.skewness / excess**0.5).clip(-1, 1))
    df = 2 * np.maximum(sizes - 1, 1) / excess
    ratio = rng.chisquare(df, shape) / df
    normal = correlation * (ratio - 1) * np.sqrt(df / 2) + (1 - correlation**2) ** 0.5 * normal
    mean = true.mean + normal * np.sqrt(true.variance / np.maximum(sizes, 1))
    squares = np.maximum(sizes - 1, 0) * true.variance * ratio + sizes * mean * mean
    plain = Plain(
        np.full(trials, float(whole)),
        population.mean + population.sd / whole**0.5 * plain_normal,
        population.sd**2 * rng.chisquare(whole - 1, trials) / (whole - 1),
    )
    return Sample(measure, np.broadcast_to(sizes * 1.0, shape), sizes * mean, squares, plain)
