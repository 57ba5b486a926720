"""The scale on which each contrast of two rates is a difference."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from dptost.arrays import Array
from dptost.contrasts import Contrast

TINY = 1e-12  # stands for a rate at or below 0 where its log is needed


class RateScale(NamedTuple):
    to: Callable[[Array], Array]
    back: Callable[[Array], Array]
    slope: Callable[[Array], Array]  # of `to`, at a rate strictly between 0 and 1


_SCALES = {
    "difference": RateScale(lambda rate: rate, lambda rate: rate, np.ones_like),
    "ratio": RateScale(lambda rate: np.log(np.maximum(rate, TINY)), np.exp, np.reciprocal),
    "odds_ratio": RateScale(lambda rate: logit(rate.clip(TINY, 1 - TINY)), expit, lambda rate: 1 / (rate * (1 - rate))),
}


def scale_of(contrast: Contrast) -> RateScale:
    return _SCALES[contrast.name]


def on_scale(rate: float, contrast: Contrast) -> float:
    return float(scale_of(contrast).to(np.array([rate], dtype=np.float64))[0])
