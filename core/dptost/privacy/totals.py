"""Exact totals, and how far one patient can move them. Nothing here may leave a site."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dptost.measures import Mean, Measure
from dptost.releases import GRID

_BLOCK = 1 << 15  # values summed at once: they stay in the processor's cache, and with X² <= 2⁴⁰ their sums fit int64


@dataclass(frozen=True)
class Exact:
    """Integers that one patient can move by at most `sensitivity` in L1. They have no wire form."""

    numbers: tuple[int, ...] = field(repr=False)
    sensitivity: int


def on_grid(values: NDArray[np.float64], measure: Measure, grid: int = GRID) -> NDArray[np.int64]:
    """Each observed value as an integer X with |X| <= G. No value can raise: NaN is missing, and ±inf is clamped."""
    observed = values[~np.isnan(values)]
    if not isinstance(measure, Mean):
        return (observed > 0.5).astype(np.int64) * (2 * grid) - grid
    x = np.clip(observed, *measure.bounds)
    if measure.scale == "log":
        x = np.log(x)
    x = (x - measure.centre) / measure.half_width
    # The proofs below rest on this clip alone, so rounding in the floats above cannot break them.
    integers: NDArray[np.int64] = np.clip(np.rint(x * grid), -grid, grid).astype(np.int64)
    return integers


def sums(values: NDArray[np.float64], measure: Measure, grid: int = GRID) -> Exact:
    """Count, sum and spread. Each patient adds (G, X, floor((G² − X²) / 2G)), or zeros if missing.

    With x = X/G in [−1, 1], and in units of G:

    - Adding or removing a patient moves the totals by at most 1 + |x| + (1 − x²)/2 = 2 − (1 − |x|)²/2 <= 2.
    - Changing x to x′, with d = |x − x′|, moves them by d(1 + |x + x′|/2) <= d(2 − d/2) <= 2 before the floor,
      since |x + x′| <= 2 − d. The floor adds less than 1 to an integer distance, which so stays <= 2G.
    """
    numbers = [0] * (3 if isinstance(measure, Mean) else 2)
    for start in range(0, len(values), _BLOCK):
        x = on_grid(values[start : start + _BLOCK], measure, grid)
        numbers[0] += grid * len(x)
        numbers[1] += int(x.sum())
        if isinstance(measure, Mean):
            numbers[2] += int(((grid * grid - x * x) // (2 * grid)).sum())
    return Exact(tuple(numbers), sensitivity=2 * grid)


def side_by_side(arms: Sequence[Exact]) -> Exact:
    """Several arms' totals as one vector. A patient is in one arm, so the sensitivities do not add."""
    numbers = tuple(number for arm in arms for number in arm.numbers)
    return Exact(numbers, sensitivity=max(arm.sensitivity for arm in arms))


def classic_sum(x: NDArray[np.int64], grid: int = GRID) -> Exact:
    """ΣX. With n public, replacing one value moves it by at most 2G."""
    return Exact((int(x.sum()),), sensitivity=2 * grid)


def classic_sd(x: NDArray[np.int64], grid: int = GRID) -> Exact:
    """The floor of the sample SD of X, for a public n >= 2.

    The SD is the length of the centred vector over √(n − 1). Replacing one value moves that vector by at most 2G,
    so the SD moves by at most 2G/√(n − 1), and its floor by at most the next integer above that.
    """
    n = len(x)
    squares = sum(int(np.square(x[start : start + _BLOCK]).sum()) for start in range(0, n, _BLOCK))
    sd = math.isqrt((n * squares - int(x.sum()) ** 2) // (n * (n - 1)))
    return Exact((sd,), sensitivity=math.isqrt(4 * grid * grid // (n - 1)) + 1)
