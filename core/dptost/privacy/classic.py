"""The release of Pareek et al., whose n is exact: its figures, beside the proofs of their sensitivity."""

import math

import numpy as np
from numpy.typing import NDArray

from dptost.privacy.totals import BLOCK, Exact
from dptost.releases import GRID, SENSITIVITY


def classic_sum(x: NDArray[np.int64], grid: int = GRID) -> Exact:
    """ΣX. With n public, replacing one value moves it by at most 2G."""
    return Exact((int(x.sum()),), sensitivity=SENSITIVITY * grid)


def classic_sd(x: NDArray[np.int64], grid: int = GRID) -> Exact:
    """The floor of the sample SD of X, for a public n >= 2.

    The SD is the length of the centred vector over √(n − 1). Replacing one value moves that vector by at most 2G,
    so the SD moves by at most 2G/√(n − 1), and its floor by at most the next integer above that.
    """
    n = len(x)
    squares = sum(int(np.square(x[start : start + BLOCK]).sum()) for start in range(0, n, BLOCK))
    sd = math.isqrt((n * squares - int(x.sum()) ** 2) // (n * (n - 1)))
    return Exact((sd,), sensitivity=math.isqrt(4 * grid * grid // (n - 1)) + 1)
