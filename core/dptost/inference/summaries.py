"""One arm's releases as arrays, site by site and then combined. Values are mapped so that the bounds are −1 and 1."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dptost.inference.blur import SHARP, Blur
from dptost.inference.clamped_normal import Array, Flags
from dptost.measures import Mean, Measure
from dptost.releases import AnyRelease, ClassicRelease, Release, parts_of

_HUGE = 1e30  # far past any real figure, and small enough that its fourth power is finite


@dataclass(frozen=True)
class Sites:
    """One arm's releases, with a column for each site. A classic site of fewer than two patients is all zeros."""

    measure: Measure
    classic: bool
    count: Array
    sum: Array
    second: Array  # the spread total, or for classic the SD
    noise: Array  # the variance of the noise on the sum, in a single row
    shape: Array  # its number of Laplace terms

    @classmethod
    def of(cls, releases: Iterable[AnyRelease]) -> "Sites":
        """From one or more releases with one measure and one mechanism."""
        parts = [part for one in releases for part in parts_of(one)]
        rows = np.array([_sums_row(part) if isinstance(part, Release) else _classic_row(part) for part in parts])
        return cls(parts[0].measure, isinstance(parts[0], ClassicRelease), *rows.clip(-_HUGE, _HUGE).T[:, None, :])

    def rows(self, trials: slice) -> "Sites":
        return replace(self, count=self.count[trials], sum=self.sum[trials], second=self.second[trials])

    @property
    def count_noise(self) -> Array:
        return self.noise * (not self.classic)


@dataclass(frozen=True)
class Summary:
    """One arm's noisy totals over all sites, with the noise on each. Every array has one column."""

    measure: Measure
    classic: bool
    count: Array
    sum: Array
    second: Array  # the spread total, or for classic the root mean square deviation within sites
    count_noise: Blur
    sum_noise: Blur
    second_noise: Blur
    between: Array | float = 0.0  # the part of the variance that lies between sites, where it was estimated
    stratified: bool = False  # whether that part cancels from the contrast

    def moments(self, rng: np.random.Generator, draws: int) -> tuple[Array, Array, Array]:
        """Draws of the count, mean and variance that lay under the noise."""
        count = self.count - self.count_noise.draw(rng, draws)
        total = self.sum - self.sum_noise.draw(rng, draws)
        second = self.second - self.second_noise.draw(rng, draws) if isinstance(self.measure, Mean) else self.second
        return self._moments(count, total, second)

    @cached_property
    def centre(self) -> tuple[Array, Array, Array]:
        """The count, mean and variance as released."""
        return self._moments(self.count, self.sum, self.second)

    @cached_property
    def variance_noise(self) -> Array:
        """The variance that the noise of `sums` gives to the variance, to first order."""
        count, mean, variance = self.centre
        by_count = np.square(1 - variance + mean * mean) * self.count_noise.variance
        return (by_count + 4 * mean * mean * self.sum_noise.variance + 4 * self.second_noise.variance) / count**2

    @cached_property
    def mean_noise(self) -> Array:
        """The variance that the noise gives to the mean, to first order."""
        count, mean, _ = self.centre
        return (self.sum_noise.variance + mean * mean * self.count_noise.variance) / count**2

    @property
    def is_impossible(self) -> Flags:
        """Whether a rate or variance lies so far out of range that noise explains it under once in a billion."""
        if not isinstance(self.measure, Mean):
            excess, noise = np.abs(self.sum) - self.count, self.sum_noise.plus(self.count_noise).reach
        elif self.classic:
            excess, noise = -self.second, self.second_noise.reach
        else:
            count, mean, _ = self.centre
            excess, noise = 2 * self.second / count + mean * mean - 1, Blur(self.variance_noise).reach
        return excess > 4 * noise + 1e-5

    def without_noise(self) -> "Summary":
        """As if the same figures had been released exactly."""
        return replace(self, count_noise=SHARP, sum_noise=SHARP, second_noise=SHARP)

    def _moments(self, count: Array, total: Array, second: Array) -> tuple[Array, Array, Array]:
        count = np.maximum(count, 2)
        mean = total / count
        if not isinstance(self.measure, Mean):
            return count, mean, second
        if self.classic:
            variance = np.square(np.maximum(second, 0)) + self.between + np.zeros_like(mean)
        else:
            variance = 1 - 2 * second / count - mean * mean
        return count, mean, variance.clip(0, 1, out=variance)


def pooled(sites: Sites, weights: Array | None = None) -> Summary:
    """The arm over all its sites. With `weights`, each patient of a site counts for that much."""
    count, total, variances = sites.count, sites.sum, sites.noise
    if weights is not None:
        count, total, variances = weights * count, weights * total, weights * weights * variances
    if sites.classic:
        variances = variances * (sites.count > 0)
    noise = Blur.of_sum(variances, sites.shape)
    if not sites.classic:
        spread = across(sites.second if weights is None else weights * sites.second)
        return Summary(sites.measure, False, across(count), across(total), spread, noise, noise, noise)
    summary = Summary(sites.measure, True, across(count), across(total), across(count) * 0, SHARP, noise, SHARP)
    return _with_classic_sd(summary, sites, 1.0 if weights is None else weights)


def across(values: Array) -> Array:
    """The total over sites."""
    total: Array = values.sum(axis=-1, keepdims=True)
    return total


def _with_classic_sd(summary: Summary, sites: Sites, weights: Array | float) -> Summary:
    """Average the sites' SDs by their n. Averaging their squares would add each site's noise to the variance."""
    if not isinstance(sites.measure, Mean):
        return summary
    present = sites.count > 0
    n, whole = np.maximum(sites.count, 2), np.maximum(summary.count, 2)
    share = weights * weights * sites.count
    share = share / np.maximum(across(share), 1e-300) * _sd_bias(whole) / _sd_bias(n) * np.sqrt(1 - 1 / whole)
    sd = across(share * sites.second)
    noise = Blur.of_sum(share * share * sites.noise / (n - 1), sites.shape)
    apart = n * np.square(sites.sum / n - summary.sum / whole)
    by_chance = (sites.noise / n + np.square(sd.clip(0, 1))) * (1 - weights * n / whole)
    between = (across(weights * present * (apart - by_chance)) / whole).clip(0, 1)
    return replace(summary, second=sd, second_noise=noise, between=between)


def _sd_bias(n: Array) -> Array:
    """The mean of a normal sample's SD, over σ."""
    return (4 * n - 4) / (4 * n - 3)


def classic_noise(measure: Measure, epsilon: float) -> float:
    """The variance of the noise on a classic release's sum. That on its SD is this over n − 1."""
    scale = min((4 if isinstance(measure, Mean) else 2) / epsilon, _HUGE)
    return 2 * scale * scale


def _sums_row(release: Release) -> tuple[float, ...]:
    variance = math.fsum(noise.variance for noise in release.noise)
    peak = math.fsum((noise.variance / variance) ** 2 / noise.shape for noise in release.noise) if variance else 1.0
    return release.count, release.sum, release.spread, variance, 1 / peak


def _classic_row(release: ClassicRelease) -> tuple[float, ...]:
    measure, n, noise = release.measure, release.n, classic_noise(release.measure, release.epsilon)
    if n < 2 or release.mean is None:
        return 0, 0, 0, noise, 1
    if not isinstance(measure, Mean):
        return n, n * (2 * release.mean - 1), 0, noise, 1
    return n, n * (release.mean - measure.centre) / measure.half_width, (release.sd or 0) / measure.half_width, noise, 1
