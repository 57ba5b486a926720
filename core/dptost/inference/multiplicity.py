"""Corrections for making several comparisons of one outcome."""

import numpy as np

from dptost.arrays import Array
from dptost.study import Multiplicity


def adjusted(pvalues: Array, method: Multiplicity) -> Array:
    """The p-values along the last axis, adjusted so that each may be compared with α."""
    family = pvalues.shape[-1]
    if method == "none":
        return pvalues
    if method == "bonferroni":
        scaled: Array = np.minimum(pvalues * family, 1)
        return scaled
    order = np.argsort(pvalues, axis=-1)
    stepped = np.take_along_axis(pvalues, order, axis=-1) * np.arange(family, 0, -1)
    result = np.empty_like(pvalues)
    np.put_along_axis(result, order, np.minimum(np.maximum.accumulate(stepped, axis=-1), 1), axis=-1)
    return result
