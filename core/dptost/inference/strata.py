"""Two arms compared within each site, and the sign that they should have been."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from dptost.inference.blur import Blur
from dptost.inference.clamped_normal import Array, Flags
from dptost.inference.summaries import Sites, Summary, across, pooled

_UNEVEN = 0.001  # the false-alarm rate of the warning about allocation, over an outcome's pairs


def standardised(first: Sites, second: Sites) -> tuple[Summary, Summary]:
    """Both arms reweighted to one mix of sites, so that their contrast weights each site's by n₁n₂/(n₁ + n₂).

    The arms have the same sites, column for column. Nothing is divided by an arm's noisy count at one site, and no
    site is dropped for it: either would bias every small site the same way, and the bias would add up.
    """
    both = first.count + second.count
    # Where noise could swamp n₁ + n₂, a constant stands in for it.
    floor = np.maximum(Blur(first.count_noise + second.count_noise, 2).reach, 1)
    size, is_clear = np.maximum(both, floor), both > floor
    total = first.sum + second.sum
    overall = (across(total) / np.maximum(across(both), 1)).clip(-1, 1)
    level = np.where(is_clear, (total / size).clip(-1, 1), overall)
    return _reweighted(first, second, size, is_clear, level), _reweighted(second, first, size, is_clear, level)


def _reweighted(arm: Sites, other: Sites, size: Array, is_clear: Flags, level: Array) -> Summary:
    weights = other.count / size
    # This factor changes no mean, and makes the weighted count the effective sample size.
    weights = weights * np.abs(across(weights * arm.count))
    weights /= np.maximum(across(np.square(other.count / size) * np.maximum(arm.count, 0)), 1e-12)
    summary = replace(pooled(arm, weights), stratified=True)
    if arm.classic:
        return summary
    # The weight's divisor holds the noise of this arm's count, and so does the error that it multiplies.
    total = summary.sum - across(is_clear * weights * level * arm.noise / size)
    count, mean, variance = summary.centre
    squared = weights * weights
    offset = level - across(weights * arm.count * level) / count
    site_mean = (mean + offset).clip(-1, 1)
    # A count's noise enters at its site's mean, which may lie further from 0 than the arm's.
    extra = np.maximum(across(squared * arm.noise * (site_mean**2 - mean**2)), 0)
    # Squares about a fitted mean fall short of those about the true one. The last term gives that back.
    squares = arm.count * (1 + site_mean**2) - 2 * arm.second - 2 * site_mean * arm.sum
    squares += is_clear * (np.maximum(arm.count, 0) * variance + 2 * (1 + site_mean**2) * arm.noise) / size
    noise = Blur(summary.sum_noise.variance + extra, summary.sum_noise.shape)
    return replace(
        summary, sum=total, sum_noise=noise, between=variance - (across(squared * squares) / count).clip(0, 1)
    )


def is_uneven(first: Sites, second: Sites, pairs: int) -> Flags:
    """Whether the noisy counts show that sites divide their patients between two arms in different ratios."""
    both = first.count + second.count
    share = (across(first.count) / np.maximum(across(both), 1)).clip(0.001, 0.999)
    noises = (1 - share) ** 2 * first.count_noise, share**2 * second.count_noise
    variance = np.maximum(share * (1 - share) * np.maximum(both, 0) + noises[0] + noises[1], 1e-12)
    statistic = across(np.square(first.count - share * both) / variance)
    # Laplace tails are heavy, so the χ² is scaled to the statistic's variance, with the kurtosis counted twice.
    scale = 1 + 3 * ((noises[0] ** 2 + noises[1] ** 2) / variance**2).mean(axis=-1, keepdims=True)
    pvalue: Array = chdtrc(max(both.shape[-1] - 1, 1) / scale, statistic / scale)
    return pvalue < _UNEVEN / pairs
