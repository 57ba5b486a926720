"""The win odds, with Brunner and Munzel's variance carried to the log scale."""

import numpy as np

from dptost.arrays import Array
from dptost.nonprivate.statistics import Statistic


def win_odds(first: Array, second: Array) -> Statistic:
    """From each arm's patients at each level, as `(trials, levels)`."""
    wins, variance = _placements(first, second)
    variance += _placements(second, first)[1]
    wins = wins.clip(1e-12, 1 - 1e-12)
    error = np.sqrt(variance) / (wins * (1 - wins))
    return Statistic(np.log(wins / (1 - wins)), error * (variance > 1e-20), np.full(len(wins), np.inf))


def _placements(own: Array, other: Array) -> tuple[Array, Array]:
    """The mean share of `other` that a patient of `own` beats, with ties counted half, and that mean's variance."""
    n = np.maximum(own.sum(axis=1), 2)
    beaten = (other.cumsum(axis=1) - other / 2) / np.maximum(other.sum(axis=1, keepdims=True), 1)
    mean = (own * beaten).sum(axis=1) / n
    return mean, (own * np.square(beaten - mean[:, None])).sum(axis=1) / (n * (n - 1))
