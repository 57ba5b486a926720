"""How a site's values sit in a range that somebody else chose. The findings are exact, and for the steward alone."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_CRAMPED = 200  # times smaller than the range allows. Skewed laboratory values stay well short of that
_FITS = 0.9  # the share that a factor must bring inside
_SAMPLED = 10_000
_POWERS = tuple(10.0**power for power in (1, 2, 3, 6, 9, -1, -2, -3, -6, -9))
# Units that differ by more than a power of ten, each as a multiple of the first.
_FAMILIES = (
    {"day": 1, "d": 1, "hour": 1 / 24, "h": 1 / 24, "minute": 1 / 1440, "min": 1 / 1440}
    | {"week": 7, "month": 30.4375, "year": 365.25},
    {"kg": 1, "g": 0.001, "lb": 0.45359237},
    {"cm": 1, "mm": 0.1, "m": 100, "in": 2.54},
)


@dataclass(frozen=True)
class Fit:
    observed: int
    below: int
    above: int
    cramped: bool  # nearly all lie in a sliver next to zero, as kilograms do in a range of grams from 0
    factor: float | None  # by which they would fit, if many do not and a change of unit explains it

    @property
    def outside(self) -> int:
        return self.below + self.above

    @property
    def share(self) -> float:
        return self.outside / self.observed if self.observed else 0.0

    @property
    def hint(self) -> str:
        if self.factor is None:
            return ""
        change = f"multiplied by {_plain(self.factor)}" if self.factor > 1 else f"divided by {_plain(1 / self.factor)}"
        return f"They would fit if {change}, so they may be in another unit."

    @property
    def remedy(self) -> str:
        """The line for a dataset file."""
        return f"multiply = {np.format_float_positional(self.factor or 1, 8, fractional=False, trim='-')}"


def fit(values: NDArray[np.float64], low: float, high: float, unit: str = "") -> Fit:
    observed = values[~np.isnan(values)]
    below, above = int(np.count_nonzero(observed < low)), int(np.count_nonzero(observed > high))
    sample = observed[:: len(observed) // _SAMPLED + 1]
    sizes = np.abs(sample[sample != 0])
    cramped = low <= 0 and len(sizes) >= 5 and float(np.quantile(sizes, 0.95)) < max(-low, high) / _CRAMPED
    amiss = cramped or below + above > (1 - _FITS) * len(observed)
    return Fit(len(observed), below, above, cramped, _factor(sample, low, high, unit) if amiss and len(sizes) else None)


def _factor(values: NDArray[np.float64], low: float, high: float, unit: str) -> float | None:
    """Of the factors that make the values fit, the one that puts their median nearest the middle of the range."""
    reach, typical = max(-low, high), float(np.median(np.abs(values[values != 0])))
    middle = low / 2 + high / 2 if low > 0 else reach / 4

    def fits(factor: float) -> bool:
        with np.errstate(over="ignore"):
            return bool(np.mean((low <= values * factor) & (values * factor <= high)) >= _FITS)

    def distance(factor: float) -> float:
        return abs(math.log(typical) + math.log(factor) - math.log(middle))

    best = min(filter(fits, _candidates(unit)), key=distance, default=None)
    # A long tail also lies outside, and any smaller unit would tuck it in. Then the median is better where it is.
    return best if best and (distance(best) < distance(1) or not low <= float(np.median(values)) <= high) else None


def _candidates(unit: str) -> tuple[float, ...]:
    name = unit.lower().removesuffix("s")
    for family in _FAMILIES:
        if name in family:
            return tuple(size / family[name] for size in family.values() if size != family[name])
    return _POWERS


def _plain(number: float) -> str:
    return f"{number:,.0f}" if number >= 999.5 else f"{number:.5g}"
