"""What a table of events and censorings says of survival. Arrays have the J intervals first, then any other axes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dptost.arrays import Array

_FEWEST = 0.25  # patients: a draw that leaves fewer has a very high hazard, but a finite one


@dataclass(frozen=True)
class LifeTable:
    """In each interval, d `events` among n `at_risk`, which leaves n − d `survivors` at its end."""

    events: Array
    survivors: Array

    @classmethod
    def of(cls, cells: Array) -> Self:
        """From the 2J + 1 cells. Survivors are all who have a later event, or are censored at the end or later."""
        intervals = len(cells) // 2
        events, survivors = cells[:intervals], cells[intervals + 1 :].copy()
        for j in reversed(range(intervals - 1)):
            survivors[j] += survivors[j + 1]
            survivors[j] += events[j + 1]
        return cls(events, survivors)

    @property
    def at_risk(self) -> Array:
        return self.events + self.survivors

    @cached_property
    def hazards(self) -> Array:
        """Each interval's cumulative hazard, λ = −ln(1 − d/n). Person-time by midpoints would pull a ratio toward 1."""
        ratio = np.maximum(self.at_risk, _FEWEST)
        ratio /= np.maximum(self.survivors, _FEWEST)
        return np.log(ratio, out=ratio)


def event_free(hazards: Array) -> Array:
    """The survival curve at the end of each interval, exp(−Σλ)."""
    curve: Array = np.exp(-np.maximum(hazards.cumsum(axis=0), -30))  # noise alone can make a sum negative
    return curve


def restricted_mean(curve: Array, times: tuple[float, ...], *, coarse: bool = False) -> Array:
    """The area under `curve`, with a steady hazard within each interval, or if `coarse` within each pair of them.

    Simpson's rule, with the geometric mean of the ends in the middle, is within 0.1% of that for any λ up to 1.3.
    """
    kept = sorted({*range(1, len(times), 2), len(times) - 1}) if coarse else list(range(len(times)))
    ends = curve[kept]
    starts = np.concatenate([np.ones_like(ends[:1]), ends[:-1]])
    widths = np.diff([0, *(times[j] for j in kept)])
    area: Array = np.tensordot(widths / 6, starts + 4 * np.sqrt(starts * ends) + ends, axes=1)
    return area
